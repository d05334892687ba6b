// Package test holds the black-box tests. Each starts the real Caddy as a child
// process and talks to it over loopback.
//
// Caddy is linked into the test binary, which runs as "caddy" when it is called
// by that name. Linking it is slow, so all such tests live in this one package.
// So is starting it: let cases share a server, as subtests or as named sites.
package test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"
	"github.com/rogpeppe/go-internal/testscript"

	_ "github.com/authgate/authgate/caddymodule"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"caddy": caddycmd.Main})
}

// TestScripts runs the command lines in testdata/script.
func TestScripts(t *testing.T) {
	t.Parallel()
	adminPort := testkit.Port(t)
	testscript.Run(t, testscript.Params{
		Dir:                 filepath.Join("testdata", "script"),
		RequireExplicitExec: true,
		Condition: func(name string) (bool, error) {
			if name != "ci" {
				return false, fmt.Errorf("the condition %s is unknown", name)
			}
			return os.Getenv("CI") == "true", nil
		},
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars, harness.IsolatedEnv(filepath.Join(env.WorkDir, "home"), adminPort)...)
			return nil
		},
	})
}
