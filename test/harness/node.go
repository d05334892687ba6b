package harness

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// Node prepares Node in the folder node, whose scripts can import its packages.
// So can code given with "--input-type=module", "--eval".
func Node(ctx context.Context, t *testing.T, env []string, args ...string) *exec.Cmd {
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

// RunNode runs Node to its end and returns its standard output.
func RunNode(t *testing.T, env []string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	var stderr strings.Builder
	cmd := Node(ctx, t, env, args...)
	cmd.Stderr = &stderr
	testkit.DieWithTests(cmd)
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("node: %v\n%s", err, &stderr)
	}
	return string(output)
}

// StartNode runs Node until the test ends, and returns once it has printed ready.
func StartNode(t *testing.T, ready string, env []string, args ...string) {
	t.Helper()
	awaitNode(t, Node(context.Background(), t, env, args...), ready)
}

func awaitNode(t *testing.T, cmd *exec.Cmd, ready string) <-chan struct{} {
	t.Helper()
	output, exited := Background(t, cmd)
	Eventually(t, "Node to start", func() bool {
		select {
		case <-exited:
			t.Fatal("node ended")
		default:
		}
		return strings.Contains(output.String(), ready)
	})
	return exited
}
