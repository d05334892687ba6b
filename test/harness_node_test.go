package test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// node prepares Node in the folder node, whose scripts can import its packages.
// So can code given with "--input-type=module", "--eval".
func node(ctx context.Context, t *testing.T, env []string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(ctx, testkit.Program(t, "node"), args...)
	cmd.Dir, cmd.Env = "node", append([]string{"PATH=" + os.Getenv("PATH")}, env...)
	if _, err := os.Stat(filepath.Join(cmd.Dir, "node_modules")); err != nil {
		const missing = "the Node packages are missing: run npm ci in test/node"
		if os.Getenv("CI") == "true" {
			t.Fatal(missing)
		}
		t.Skip(missing)
	}
	return cmd
}

// runNode runs Node to its end and returns its standard output.
func runNode(t *testing.T, env []string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var stderr strings.Builder
	cmd := node(ctx, t, env, args...)
	cmd.Stderr = &stderr
	testkit.DieWithTests(cmd)
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("node: %v\n%s", err, &stderr)
	}
	return string(output)
}

// startNode runs Node until the test ends, and returns once it has printed ready.
func startNode(t *testing.T, ready string, env []string, args ...string) {
	t.Helper()
	output, exited := background(t, node(context.Background(), t, env, args...))
	eventually(t, "Node to start", func() bool {
		select {
		case <-exited:
			t.Fatal("node ended")
		default:
		}
		return strings.Contains(output.String(), ready)
	})
}

// background runs a program until the test ends, and then kills it with its
// children. A test that fails shows the end of its output.
func background(t *testing.T, cmd *exec.Cmd) (output *logs, exited <-chan struct{}) {
	t.Helper()
	output, ended := &logs{}, make(chan struct{})
	cmd.Stdout, cmd.Stderr = output, output
	cmd.SysProcAttr = &syscall.SysProcAttr{}
	testkit.DieWithTests(cmd)
	cmd.SysProcAttr.Setpgid = true
	must(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // being killed is its usual end
		close(ended)
	}()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may have ended
		<-ended
		if t.Failed() {
			t.Logf("%s printed:\n%s", filepath.Base(cmd.Path), output.tail())
		}
	})
	return output, ended
}
