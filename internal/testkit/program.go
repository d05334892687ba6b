package testkit

import (
	"os"
	"os/exec"
	"testing"
)

// Program returns the path of an outside program. Without it the test is
// skipped, or fails where CI=true.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err == nil {
		return path
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s: have .ci/run install it", name)
	}
	t.Skipf("this test needs %s, which is not installed", name)
	return ""
}
