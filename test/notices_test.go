package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

const programWithLibraries = `
-- go.mod --
module program.test
go 1.26
require (
	library.test v1.0.0
	bare.test v1.0.0
)
replace library.test => ./library
replace bare.test => ./bare
-- main.go --
package main
import _ "library.test/copied/deep"
func main() {}
-- bare.go --
//go:build bare
package main
import _ "bare.test"
-- library/go.mod --
module library.test
go 1.26
-- library/License.md --
the library's terms
-- library/NOTICE --
the library's notice
-- library/copied/COPYING --
the terms of copied code
-- library/copied/deep/license.go --
package deep
import _ "embed"
//go:embed font/letters
var Letters string
-- library/copied/deep/font/letters --
abc
-- library/copied/deep/font/LICENSE-OFL --
the terms of an embedded file
-- library/unused/LICENSE --
the terms of a package that is not linked
-- bare/go.mod --
module bare.test
-- bare/NOTICE --
a notice is no licence
-- bare/bare.go --
package bare
`

func TestNoticesAreThoseOfLinkedPackages(t *testing.T) {
	t.Parallel()
	testkit.Program(t, "go")
	script, err := filepath.Abs(filepath.Join("..", "release", "notices"))
	harness.Must(t, err)
	folder := filepath.Join(t.TempDir(), "with a space")
	harness.Must(t, txtar.Write(txtar.Parse([]byte(programWithLibraries)), folder))
	notices := func(args ...string) (string, error) {
		cmd := exec.CommandContext(t.Context(), testkit.Program(t, "bash"), append([]string{script}, args...)...)
		cmd.Dir, cmd.Env = folder, append(os.Environ(), "GOPROXY=off", "GOFLAGS=", "GOWORK=off")
		output, err := cmd.CombinedOutput()
		return string(output), err
	}

	got, err := notices(".")
	if err != nil || !regexp.MustCompile(`\n======== Go go.*: LICENSE\n\n.*The Go Authors`).MatchString(got) || strings.Contains(got, folder) {
		t.Fatalf("got %v:\n%s", err, got)
	}
	want := []string{
		"License.md\n\nthe library's terms\n\n", "NOTICE\n\nthe library's notice\n\n", "copied/COPYING\n\nthe terms of copied code\n\n",
		"copied/deep/font/LICENSE-OFL\n\nthe terms of an embedded file\n",
	}
	if parts := strings.Split(got, "======== library.test v1.0.0: ")[1:]; !slices.Equal(parts, want) || strings.Contains(got, "bare.test") {
		t.Errorf("the libraries have %q, want %q", parts, want)
	}
	if got, err := notices("-tags", "bare", "."); err == nil || !strings.Contains(got, "bare.test v1.0.0 has no licence") {
		t.Errorf("a library without a licence gave %v:\n%s", err, got)
	}
}
