package test

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// startService runs a program until the test ends, and returns once it listens.
func startService(t *testing.T, cmd *exec.Cmd, address string) {
	t.Helper()
	_, exited := background(t, cmd)
	eventually(t, filepath.Base(cmd.Path)+" to listen", func() bool {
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

// startPHP runs php-fpm, which the server's Caddyfile can name as {$PHP}.
func (s *server) startPHP() {
	s.t.Helper()
	program := "php-fpm"
	// Debian puts the version into the name, in a folder that only root has on its PATH.
	if found, _ := filepath.Glob("/usr/sbin/php-fpm*"); len(found) > 0 {
		program = found[0]
	}
	address := loopback(testkit.Port(s.t))
	s.write("php-fpm.conf", fmt.Sprintf("[global]\nerror_log = %s\n[www]\nlisten = %s\npm = static\npm.max_children = 2\nsecurity.limit_extensions =\n", s.path("php.log"), address))
	startService(s.t, exec.Command(testkit.Program(s.t, program), "--nodaemonize", "--allow-to-run-as-root", "-n", "--fpm-config", s.path("php-fpm.conf")), address)
	s.env = append(s.env, "PHP="+address)
}

// startHypercorn runs a service that answers with the path and the user that it
// got. The server's Caddyfile can name it as {$HYPERCORN}.
func (s *server) startHypercorn() {
	s.t.Helper()
	s.write("service.py", `
async def app(scope, receive, send):
    if scope["type"] == "http":
        user = dict(scope["headers"]).get(b"x-authgate-user", b"nobody")
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": b"%s for %s\n" % (scope["raw_path"], user)})
`)
	address := loopback(testkit.Port(s.t))
	cmd := exec.Command(testkit.Program(s.t, "hypercorn"), "--bind", address, "service:app")
	cmd.Dir = s.dir
	startService(s.t, cmd, address)
	s.env = append(s.env, "HYPERCORN="+address)
}
