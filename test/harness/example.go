package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// NewExample prepares a server in a copy of examples/<name>. Its Caddyfile takes
// ports from variables such as {$PORT:8080}; add others to Env, then call Run.
func NewExample(t *testing.T, name string) *Server {
	t.Helper()
	s := NewServer(t)
	Must(t, os.CopyFS(s.Dir, os.DirFS(filepath.Join("..", "examples", name))))
	return s
}

// StartExample runs an example as it is.
func StartExample(t *testing.T, name string) *Server {
	t.Helper()
	s := NewExample(t, name)
	Must(t, s.Run())
	return s
}

// StartExampleWithProgram runs an example that has a main.go, by the script
// that its README names. The program listens on SERVICE_PORT.
func StartExampleWithProgram(t *testing.T, name string) Client {
	t.Helper()
	s := NewExample(t, name)
	script, err := filepath.Abs(filepath.Join("..", "examples", "run.sh"))
	Must(t, err)
	// The server's home is empty, and a cold build would take minutes.
	cache, err := exec.Command("go", "env", "GOCACHE").Output()
	Must(t, err)
	s.Write("home/config/go/telemetry/mode", "off") // or a child of go writes there after the test
	cmd := exec.Command("sh", script)
	cmd.Dir, cmd.Env = s.Dir, append(s.Env, "GOCACHE="+strings.TrimSpace(string(cache)), fmt.Sprint("SERVICE_PORT=", testkit.Port(t)))
	output, exited := Background(t, cmd)
	Eventually(t, "the example to start", func() bool {
		select {
		case <-exited:
			t.Fatal("the example ended")
		default:
		}
		return ContainsAll(output.String(), "the service listens", "serving initial configuration")
	})
	return s.Client
}
