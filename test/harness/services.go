package harness

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// Background runs a program until the test ends, and then kills it with its
// children. A test that fails shows the end of its output.
func Background(t *testing.T, cmd *exec.Cmd) (output *Logs, exited <-chan struct{}) {
	t.Helper()
	output, ended := &Logs{}, make(chan struct{})
	cmd.Stdout, cmd.Stderr = output, output
	leadGroup(cmd)
	Must(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // being killed is its usual end
		close(ended)
	}()
	t.Cleanup(func() {
		killGroup(cmd)
		<-ended
		if t.Failed() {
			t.Logf("%s printed:\n%s", filepath.Base(cmd.Path), output.tail())
		}
	})
	return output, ended
}

// startService runs a program until the test ends, and returns once it listens.
func startService(t *testing.T, cmd *exec.Cmd, address string) {
	t.Helper()
	_, exited := Background(t, cmd)
	Eventually(t, filepath.Base(cmd.Path)+" to listen", func() bool {
		select {
		case <-exited:
			t.Fatalf("%s ended", cmd.Path)
		default:
		}
		conn, err := net.Dial("tcp", address)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	})
}

// StartPHP runs php-fpm, which the server's Caddyfile can name as {$PHP}.
func (s *Server) StartPHP() {
	s.T.Helper()
	program := "php-fpm"
	// Debian puts the version into the name, in a folder that only root has on its PATH.
	if found, _ := filepath.Glob("/usr/sbin/php-fpm*"); len(found) > 0 {
		program = found[0]
	}
	address := Loopback(testkit.Port(s.T))
	s.Write("php-fpm.conf", fmt.Sprintf("[global]\nerror_log = %s\n[www]\nlisten = %s\npm = static\npm.max_children = 2\nsecurity.limit_extensions =\n", s.Path("php.log"), address))
	startService(s.T, exec.Command(testkit.Program(s.T, program), "--nodaemonize", "--allow-to-run-as-root", "-n", "--fpm-config", s.Path("php-fpm.conf")), address)
	s.Env = append(s.Env, "PHP="+address)
}

// StartHypercorn runs a service that answers with the path and the user that it
// got. The server's Caddyfile can name it as {$HYPERCORN}.
func (s *Server) StartHypercorn() {
	s.T.Helper()
	s.Write("service.py", `
async def app(scope, receive, send):
    if scope["type"] == "http":
        user = dict(scope["headers"]).get(b"x-authgate-user", b"nobody")
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": b"%s for %s\n" % (scope["raw_path"], user)})
`)
	address := Loopback(testkit.Port(s.T))
	cmd := exec.Command(testkit.Program(s.T, "hypercorn"), "--bind", address, "service:app")
	cmd.Dir = s.Dir
	startService(s.T, cmd, address)
	s.Env = append(s.Env, "HYPERCORN="+address)
}
