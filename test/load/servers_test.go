package load

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

const patience = 3 * time.Minute

// server is a process on loopback. It ends with its benchmark.
type server struct {
	b       testing.TB
	address string
	command func() *exec.Cmd
	process *exec.Cmd
	stop    func()
	log     string
	// admin and caddyfile are empty for HAProxy.
	admin, caddyfile string
	// env is added to Caddy's environment from the next start on.
	env []string
	// idle is the memory at the last start, and peak the most seen above it in any process, in MB.
	idle, peak float64
}

func loopback(b testing.TB) string { return fmt.Sprint("127.0.0.1:", testkit.Port(b)) }

func pinned(b testing.TB, core, program string, args ...string) *exec.Cmd {
	command := exec.Command(testkit.Program(b, "taskset"), append([]string{"-c", core, program}, args...)...)
	testkit.DieWithTests(command)
	return command
}

// start replaces the process, if there is one.
func (s *server) start() *server {
	if s.stop != nil {
		s.stop()
	}
	s.process, s.log = s.command(), filepath.Join(s.b.TempDir(), "log")
	log, err := os.Create(s.log)
	must(s.b, err)
	defer func() { _ = log.Close() }()
	s.process.Stderr = log
	must(s.b, s.process.Start())
	ended := make(chan struct{})
	process := s.process
	go func() { _ = process.Wait(); close(ended) }()
	s.stop = func() { _ = process.Process.Kill(); <-ended }
	s.b.Cleanup(s.stop)
	s.await("the server listens", func() bool {
		select {
		case <-ended:
			s.b.Fatalf("the server has ended:\n%s", s.logged())
		default:
		}
		conn, err := net.Dial("tcp", s.address)
		return err == nil && conn.Close() == nil
	})
	s.idle = s.memory()
	return s
}

func (s *server) await(what string, done func() bool) {
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.b.Fatalf("gave up waiting until %s:\n%s", what, s.logged())
		}
	}
}

func (s *server) logged() string {
	text, _ := os.ReadFile(s.log)
	return string(text)
}

const respond = `respond "ok"`

// startCaddy serves backend behind a gateway with these options, or with none, openly.
func startCaddy(b testing.TB, options, backend string) *server {
	path, err := caddyPath()
	must(b, err)
	if options != "" {
		backend = "authgate {\n" + options + "\n}\n" + backend
	}
	s := &server{b: b, address: loopback(b), admin: loopback(b)}
	_, port, _ := net.SplitHostPort(s.address)
	s.caddyfile = fmt.Sprintf("{\nadmin %s\npersist_config off\n}\n:%s {\nbind 127.0.0.1\n%s\n}\n", s.admin, port, backend)
	config, home := writeFile(b, "Caddyfile", s.caddyfile), b.TempDir()
	s.command = func() *exec.Cmd {
		command := pinned(b, serverCore, path, "run", "--config", config)
		command.Env = append([]string{"HOME=" + home, "XDG_DATA_HOME=" + home}, s.env...)
		return command
	}
	return s.start()
}

// reload loads the same config again, by force.
func (s *server) reload() {
	request, err := http.NewRequest(http.MethodPost, "http://"+s.admin+"/load", strings.NewReader(s.caddyfile))
	must(s.b, err)
	request.Header = http.Header{"Content-Type": {"text/caddyfile"}, "Cache-Control": {"must-revalidate"}}
	status, body, err := exchange(request)
	if must(s.b, err); status != http.StatusOK {
		s.b.Fatalf("reload: %s", body)
	}
}

// remembers says whether the server has a gateway, and so a cache.
func (s *server) remembers() bool { return strings.Contains(s.caddyfile, "authgate {") }

// startRedis runs it on the client's core. If durable, it syncs each write.
func startRedis(b testing.TB, durable bool) *testkit.Redis {
	redis := testkit.StartRedis(b, testkit.RedisOptions{AOF: durable})
	id := redis.Number("process_id:", "INFO", "server")
	must(b, exec.Command(testkit.Program(b, "taskset"), "-a", "-p", "-c", clientCore, strconv.Itoa(id)).Run())
	return redis
}

func startHAProxy(b testing.TB, core, rules string) *server {
	s := &server{b: b, address: loopback(b)}
	config := fmt.Sprintf(`global
	nbthread 1
	maxconn 400
defaults
	mode http
	timeout client 30s
frontend only
	bind %s
%s
	http-request return status 200 content-type text/plain string ok
`, s.address, rules)
	path := writeFile(b, "haproxy.cfg", config)
	s.command = func() *exec.Cmd { return pinned(b, core, testkit.Program(b, "haproxy"), "-db", "-f", path) }
	return s.start()
}

// jwtRules has HAProxy check what the gateway does.
func jwtRules(b testing.TB) string {
	return fmt.Sprintf(`	http-request set-var(txn.token) http_auth_bearer
	http-request set-var(txn.alg) var(txn.token),jwt_header_query('$.alg')
	http-request set-var(txn.now) date
	http-request deny status 401 unless { var(txn.alg) -m str RS256 }
	http-request deny status 401 unless { var(txn.token),jwt_payload_query('$.iss') -m str %s }
	http-request deny status 401 unless { var(txn.token),jwt_payload_query('$.aud') -m str %s }
	http-request deny status 401 unless { var(txn.token),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }
	http-request deny status 401 unless { var(txn.token),jwt_verify(txn.alg,"%s") -m int 1 }`,
		testkit.Issuer, testkit.Audience, publicKeyFile(b))
}

// proxying starts an upstream on the client's core, and returns the directive that reaches it.
func proxying(b testing.TB) string { return "reverse_proxy " + startHAProxy(b, clientCore, "").address }
