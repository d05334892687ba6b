// Package test holds the black-box tests. Each starts the real Caddy as a child
// process and talks to it over loopback.
//
// Caddy is linked into the test binary, which runs as "caddy" when it is called
// by that name. Linking it is slow, so all such tests live in this one package.
// So is starting it: let cases share a server, as subtests or as named sites.
package test

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"
	"github.com/rogpeppe/go-internal/testscript"

	_ "github.com/authgate/authgate/caddymodule"
	"github.com/authgate/authgate/internal/testkit"
)

// patience bounds every wait. Only a failing test should ever use it up.
const patience = 90 * time.Second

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
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars, isolatedEnv(filepath.Join(env.WorkDir, "home"), adminPort)...)
			return nil
		},
	})
}

// isolatedEnv keeps Caddy away from the developer's own folders and server.
func isolatedEnv(home string, adminPort int) []string {
	return []string{
		"HOME=" + home,
		"XDG_DATA_HOME=" + filepath.Join(home, "data"),
		"XDG_CONFIG_HOME=" + filepath.Join(home, "config"),
		"CADDY_ADMIN=" + loopback(adminPort),
	}
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// eventually polls until done says so.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
