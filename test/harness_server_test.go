package test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// globalOptions go before a Caddyfile that has none of its own. With debug, the
// check of the logs sees all that could ever be logged.
const globalOptions = `{
	debug
	default_bind 127.0.0.1
	auto_https off
	grace_period 1s
	servers {
		protocols h1 h2 h2c
	}
}
`

// withServerOptions is globalOptions with more lines in its servers block.
func withServerOptions(lines string) string {
	return strings.Replace(globalOptions, "servers {", "servers {\n"+lines, 1)
}

// server is a Caddy with its own ports, folders and upstream. Its Caddyfile can
// use {$PORT} and {$UPSTREAM}. Only the test that made it may start or stop it;
// subtests may send requests.
type server struct {
	client

	t *testing.T
	// dir is the working folder. Below it are home/data, home/config and tmp.
	dir string
	// env is the whole environment. Add to it before starting.
	env []string
	// certificate is nil for a server without TLS.
	certificate *testkit.Certificate

	process *exec.Cmd
	exited  chan struct{}
}

// newServer prepares a server without starting it.
func newServer(t *testing.T) *server {
	t.Helper()
	s := &server{t: t, dir: t.TempDir()}
	port := testkit.Port(t)
	s.client = newClient(t, loopback(port), newUpstream(t), newLogs(t))
	must(t, os.Mkdir(s.path("tmp"), 0o700))
	s.env = append(isolatedEnv(s.path("home"), testkit.Port(t)),
		"PATH="+os.Getenv("PATH"), "TMPDIR="+s.path("tmp"),
		fmt.Sprintf("PORT=%d", port), "UPSTREAM="+s.upstream.address)
	t.Cleanup(s.kill)
	return s
}

// startServer runs a Caddyfile.
func startServer(t *testing.T, caddyfile string) *server {
	t.Helper()
	s := newServer(t)
	s.start(caddyfile)
	return s
}

// site is a site block with an access log. With a name, it is reached through
// client.at; without, it takes all other requests.
func site(name, directives string) string {
	return fmt.Sprintf("http://%s:{$PORT} {\nlog\n%s\n}\n", name, directives)
}

// guarded is the directives that put a gateway before the upstream.
func guarded(options string) string {
	return "authgate {\n" + options + "\n}\nreverse_proxy {$UPSTREAM}"
}

// gateway is a whole Caddyfile for the options of one authgate block.
func gateway(options string) string { return site("", guarded(options)) }

func (s *server) path(name string) string { return filepath.Join(s.dir, filepath.FromSlash(name)) }

// write puts a file in the working folder.
func (s *server) write(name, content string) {
	s.t.Helper()
	path := s.path(name)
	must(s.t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(s.t, os.WriteFile(path, []byte(content), 0o600))
}

// files lists all files below the working folder, relative to it.
func (s *server) files() (names []string) {
	s.t.Helper()
	must(s.t, fs.WalkDir(os.DirFS(s.dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, name)
		}
		return err
	}))
	return names
}

// configure writes the Caddyfile.
func (s *server) configure(caddyfile string) {
	s.t.Helper()
	if !strings.HasPrefix(strings.TrimSpace(caddyfile), "{\n") {
		caddyfile = globalOptions + caddyfile
	}
	if s.certificate != nil {
		caddyfile = withTLS(caddyfile, s.certificate)
	}
	s.write("Caddyfile", caddyfile)
}

// start runs a Caddyfile and returns once it is served.
func (s *server) start(caddyfile string) {
	s.t.Helper()
	must(s.t, s.tryStart(caddyfile))
}

// tryStart is start for a Caddyfile that may fail. The error holds the output.
func (s *server) tryStart(caddyfile string) error {
	s.t.Helper()
	s.configure(caddyfile)
	return s.run()
}

// restart is kill -9 and a new start on the same ports and files.
func (s *server) restart() {
	s.t.Helper()
	s.kill()
	must(s.t, s.run())
}

func (s *server) run() error {
	s.t.Helper()
	return s.launch("serving initial configuration", "run", "--config", "Caddyfile")
}

// launch starts a lasting caddy command and waits until it prints ready.
func (s *server) launch(ready string, args ...string) error {
	s.t.Helper()
	if s.running() {
		s.t.Fatal("the server is running already")
	}
	offset := len(s.logs.String())
	process, exited := s.command(context.Background(), args...), make(chan struct{})
	process.Stdout, process.Stderr = s.logs, s.logs
	must(s.t, process.Start())
	s.process, s.exited = process, exited
	go func() {
		_ = process.Wait() // ProcessState has the outcome
		close(exited)
	}()
	eventually(s.t, "Caddy to start", func() bool {
		return !s.running() || strings.Contains(s.logs.String()[offset:], ready)
	})
	if !s.running() {
		return fmt.Errorf("caddy ended with %s:\n%s", process.ProcessState, s.logs.String()[offset:])
	}
	return nil
}

func (s *server) running() bool {
	select {
	case <-s.exited:
		return false
	default:
		return s.process != nil
	}
}

// kill is kill -9.
func (s *server) kill() {
	if s.running() {
		_ = s.process.Process.Kill() // it may have just ended
		<-s.exited
	}
	s.http.CloseIdleConnections()
}

// stop asks the server to end, and expects it to do so cleanly.
func (s *server) stop() {
	s.t.Helper()
	must(s.t, s.process.Process.Signal(syscall.SIGTERM))
	eventually(s.t, "Caddy to stop", func() bool { return !s.running() })
	s.http.CloseIdleConnections()
	if !s.process.ProcessState.Success() {
		s.t.Errorf("caddy ended with %s", s.process.ProcessState)
	}
}

// reload loads a Caddyfile into the running server, even an unchanged one.
func (s *server) reload(caddyfile string) {
	s.t.Helper()
	must(s.t, s.tryReload(caddyfile))
}

// tryReload is reload for a Caddyfile that may fail. The error holds the output.
func (s *server) tryReload(caddyfile string) error {
	s.t.Helper()
	s.configure(caddyfile)
	return s.replaceListeners(func() error {
		_, err := s.caddy("reload", "--force", "--config", "Caddyfile")
		return err
	})
}

// caddy runs a subcommand in the server's folder and environment. Standard
// error goes to the logs and into the error; standard output does not, since
// some commands are meant to print credentials.
func (s *server) caddy(args ...string) (stdout string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := s.command(ctx, args...)
	cmd.Stderr = io.MultiWriter(&stderr, s.logs)
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("caddy %s: %w\n%s", args[0], err, &stderr)
	}
	return string(output), err
}

func (s *server) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "caddy", args...) // TestMain put it first on PATH
	cmd.Dir, cmd.Env = s.dir, s.env
	testkit.DieWithTests(cmd)
	return cmd
}
