// Package load measures the built binary under load, on loopback:
//
//	go test ./test/load -bench .
//
// It needs Linux, two cores, wrk, haproxy and redis-server. The servers under
// test share one core, and all else has the other. docs/performance.md has the method.
package load

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

var (
	prebuilt = flag.String("caddy", "", "the `binary` to measure; default: a new build of cmd/caddy")
	rounds   = flag.Int("rounds", 5, "rounds for each row, with new processes")
	seconds  = flag.Int("seconds", 4, "the length of a round")
	chart    = flag.String("chart", "", "draw the ratios into this SVG `file`, given from the repository's root")
	profiles = flag.String("profiles", "", "write a CPU profile of each gateway into this `folder`")
)

const (
	serverCore = "0"
	clientCore = "1"
	root       = "../.."
)

func TestMain(m *testing.M) {
	if flag.Parse(); *rounds < 1 || *seconds < 1 {
		fmt.Fprintln(os.Stderr, "-rounds and -seconds must be 1 or more")
		os.Exit(2)
	}
	code := m.Run()
	printReport(os.Stdout)
	if *chart != "" && code == 0 {
		if err := os.WriteFile(fromRoot(*chart), drawChart(results), 0o644); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

// fromRoot undoes the change of folder that go test makes.
func fromRoot(path string) string {
	if !filepath.IsAbs(path) {
		path, _ = filepath.Abs(filepath.Join(root, path))
	}
	return path
}

var caddyPath = sync.OnceValues(func() (string, error) {
	if *prebuilt != "" {
		return fromRoot(*prebuilt), nil
	}
	progress("building dist/caddy")
	build := exec.Command("go", "build", "-o", "dist/caddy", "./cmd/caddy")
	build.Dir, build.Stderr = root, os.Stderr
	return fromRoot("dist/caddy"), build.Run()
})

func progress(format string, values ...any) { fmt.Printf("    "+format+"\n", values...) }

func must(b testing.TB, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func writeFile(b testing.TB, name, text string) string {
	b.Helper()
	path := filepath.Join(b.TempDir(), name)
	must(b, os.WriteFile(path, []byte(text), 0o600))
	return path
}
