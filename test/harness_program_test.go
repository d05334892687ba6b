package test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// startExampleWithProgram runs an example that has a main.go, by the script
// that its README names. The program listens on SERVICE_PORT.
func startExampleWithProgram(t *testing.T, name string) client {
	t.Helper()
	s := newExample(t, name)
	script, err := filepath.Abs(filepath.Join("..", "examples", "run.sh"))
	must(t, err)
	// The server's home is empty, and a cold build would take minutes.
	cache, err := exec.Command("go", "env", "GOCACHE").Output()
	must(t, err)
	s.write("home/config/go/telemetry/mode", "off") // or a child of go writes there after the test
	cmd := exec.Command("sh", script)
	cmd.Dir, cmd.Env = s.dir, append(s.env, "GOCACHE="+strings.TrimSpace(string(cache)), fmt.Sprint("SERVICE_PORT=", testkit.Port(t)))
	output, exited := background(t, cmd)
	eventually(t, "the example to start", func() bool {
		select {
		case <-exited:
			t.Fatal("the example ended")
		default:
		}
		return containsAll(output.String(), "the service listens", "serving initial configuration")
	})
	return s.client
}

func postForm(path, body string) request {
	return request{method: "POST", path: path, body: body}.with("Content-Type", "application/x-www-form-urlencoded")
}
