package harness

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

// GlobalOptions go before a Caddyfile that has none of its own. With debug, the
// check of the logs sees all that could ever be logged.
const GlobalOptions = `{
	debug
	default_bind 127.0.0.1
	auto_https off
	grace_period 1s
	servers {
		protocols h1 h2 h2c
	}
}
`

// WithServerOptions is GlobalOptions with more lines in its servers block.
func WithServerOptions(lines string) string {
	return strings.Replace(GlobalOptions, "servers {", "servers {\n"+lines, 1)
}

// Server is a Caddy with its own ports, folders and upstream. Its Caddyfile can
// use {$PORT} and {$UPSTREAM}. Only the test that made it may start or stop it;
// subtests may send requests.
type Server struct {
	Client

	T *testing.T
	// Dir is the working folder. Below it are home/data, home/config and tmp.
	Dir string
	// Env is the whole environment. Add to it before starting.
	Env []string
	// Certificate is nil for a server without TLS.
	Certificate *testkit.Certificate

	Process *exec.Cmd
	exited  chan struct{}
}

// NewServer prepares a server without starting it.
func NewServer(t *testing.T) *Server {
	t.Helper()
	s := &Server{T: t, Dir: t.TempDir()}
	port := testkit.Port(t)
	s.Client = newClient(t, Loopback(port), newUpstream(t), NewLogs(t))
	Must(t, os.Mkdir(s.Path("tmp"), 0o700))
	s.Env = append(IsolatedEnv(s.Path("home"), testkit.Port(t)),
		"PATH="+os.Getenv("PATH"), "TMPDIR="+s.Path("tmp"),
		fmt.Sprintf("PORT=%d", port), "UPSTREAM="+s.Upstream.Address)
	t.Cleanup(s.Kill)
	return s
}

// StartServer runs a Caddyfile.
func StartServer(t *testing.T, caddyfile string) *Server {
	t.Helper()
	s := NewServer(t)
	s.Start(caddyfile)
	return s
}

// Site is a site block with an access log. With a name, it is reached through
// [Client.At]; without, it takes all other requests.
func Site(name, directives string) string {
	return fmt.Sprintf("http://%s:{$PORT} {\nlog\n%s\n}\n", name, directives)
}

// Guarded is the directives that put a gateway before the upstream.
func Guarded(options string) string {
	return "authgate {\n" + options + "\n}\nreverse_proxy {$UPSTREAM}"
}

// Gateway is a whole Caddyfile for the options of one authgate block.
func Gateway(options string) string { return Site("", Guarded(options)) }

// Path returns the path of a file in the working folder.
func (s *Server) Path(name string) string { return filepath.Join(s.Dir, filepath.FromSlash(name)) }

// Write puts a file in the working folder.
func (s *Server) Write(name, content string) {
	s.T.Helper()
	path := s.Path(name)
	Must(s.T, os.MkdirAll(filepath.Dir(path), 0o700))
	Must(s.T, os.WriteFile(path, []byte(content), 0o600))
}

// Files lists all files below the working folder, relative to it.
func (s *Server) Files() (names []string) {
	s.T.Helper()
	Must(s.T, fs.WalkDir(os.DirFS(s.Dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, name)
		}
		return err
	}))
	return names
}

// Configure writes the Caddyfile.
func (s *Server) Configure(caddyfile string) {
	s.T.Helper()
	if !strings.HasPrefix(strings.TrimSpace(caddyfile), "{\n") {
		caddyfile = GlobalOptions + caddyfile
	}
	if s.Certificate != nil {
		caddyfile = withTLS(caddyfile, s.Certificate)
	}
	s.Write("Caddyfile", caddyfile)
}

// Start runs a Caddyfile and returns once it is served.
func (s *Server) Start(caddyfile string) {
	s.T.Helper()
	Must(s.T, s.TryStart(caddyfile))
}

// TryStart is Start for a Caddyfile that may fail. The error holds the output.
func (s *Server) TryStart(caddyfile string) error {
	s.T.Helper()
	s.Configure(caddyfile)
	return s.Run()
}

// Restart is kill -9 and a new start on the same ports and files.
func (s *Server) Restart() {
	s.T.Helper()
	s.Kill()
	Must(s.T, s.Run())
}

// Run starts Caddy on the Caddyfile that is in the working folder.
func (s *Server) Run() error {
	s.T.Helper()
	return s.Launch("serving initial configuration", "run", "--config", "Caddyfile")
}

// Launch starts a lasting caddy command and waits until it prints ready.
func (s *Server) Launch(ready string, args ...string) error {
	s.T.Helper()
	if s.running() {
		s.T.Fatal("the server is running already")
	}
	offset := len(s.Logs.String())
	process, exited := s.Command(context.Background(), args...), make(chan struct{})
	process.Stdout, process.Stderr = s.Logs, s.Logs
	Must(s.T, process.Start())
	s.Process, s.exited = process, exited
	go func() {
		_ = process.Wait() // ProcessState has the outcome
		close(exited)
	}()
	Eventually(s.T, "Caddy to start", func() bool {
		return !s.running() || strings.Contains(s.Logs.String()[offset:], ready)
	})
	if !s.running() {
		return fmt.Errorf("caddy ended with %s:\n%s", process.ProcessState, s.Logs.String()[offset:])
	}
	return nil
}

func (s *Server) running() bool {
	select {
	case <-s.exited:
		return false
	default:
		return s.Process != nil
	}
}

// Kill is kill -9.
func (s *Server) Kill() {
	if s.running() {
		_ = s.Process.Process.Kill() // it may have just ended
		<-s.exited
	}
	s.HTTP.CloseIdleConnections()
}

// Stop asks the server to end, and expects it to do so cleanly.
func (s *Server) Stop() {
	s.T.Helper()
	Must(s.T, s.Process.Process.Signal(syscall.SIGTERM))
	Eventually(s.T, "Caddy to stop", func() bool { return !s.running() })
	s.HTTP.CloseIdleConnections()
	if !s.Process.ProcessState.Success() {
		s.T.Errorf("caddy ended with %s", s.Process.ProcessState)
	}
}

// Reload loads a Caddyfile into the running server, even an unchanged one.
func (s *Server) Reload(caddyfile string) {
	s.T.Helper()
	Must(s.T, s.TryReload(caddyfile))
}

// TryReload is Reload for a Caddyfile that may fail. The error holds the output.
func (s *Server) TryReload(caddyfile string) error {
	s.T.Helper()
	s.Configure(caddyfile)
	return s.ReplaceListeners(func() error {
		_, err := s.Caddy("reload", "--force", "--config", "Caddyfile")
		return err
	})
}

// Caddy runs a subcommand in the server's folder and environment. Standard
// error goes to the logs and into the error; standard output does not, since
// some commands are meant to print credentials.
func (s *Server) Caddy(args ...string) (stdout string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := s.Command(ctx, args...)
	cmd.Stderr = io.MultiWriter(&stderr, s.Logs)
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("caddy %s: %w\n%s", args[0], err, &stderr)
	}
	return string(output), err
}

// Command prepares a caddy command in the server's folder and environment.
func (s *Server) Command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "caddy", args...) // TestMain put it first on PATH
	cmd.Dir, cmd.Env = s.Dir, s.Env
	testkit.DieWithTests(cmd)
	return cmd
}
