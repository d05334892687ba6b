package testkit

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"
)

// redisPatience is far more than any step takes, even on a busy machine.
const redisPatience = time.Minute

// RedisOptions describe a server. The zero value is open and keeps nothing on disk.
type RedisOptions struct {
	Password string
	// User makes the URL name an account with Password and the rules in ACL.
	User, ACL string
	// TLS uses a certificate of its own, which ClientCert also asks of clients.
	TLS, ClientCert bool
	// AOF syncs each write, so that records outlive Kill.
	AOF bool
	// Config holds more lines for the configuration file.
	Config []string
}

// Redis is a server or a sentinel on loopback. It ends with the test.
type Redis struct {
	// Addr is host:port, and stays the same over restarts.
	Addr string

	t            testing.TB
	options      RedisOptions
	program, dir string
	port         int
	certificate  *Certificate
	process      *exec.Cmd
}

// StartRedis starts one server and waits until it answers.
func StartRedis(t testing.TB, options RedisOptions) *Redis {
	t.Helper()
	return startRedis(t, "redis-server", options, certificateFor(t, options))
}

func certificateFor(t testing.TB, options RedisOptions) *Certificate {
	t.Helper()
	if !options.TLS && !options.ClientCert {
		return nil
	}
	return NewCertificate(t)
}

func startRedis(t testing.TB, program string, options RedisOptions, cert *Certificate, more ...string) *Redis {
	t.Helper()
	r := &Redis{t: t, options: options, program: Program(t, program), dir: t.TempDir(), port: Port(t), certificate: cert}
	r.Addr = net.JoinHostPort("127.0.0.1", strconv.Itoa(r.port))
	lines := append(append(r.config(), more...), options.Config...)
	r.check(os.WriteFile(filepath.Join(r.dir, "redis.conf"), []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	t.Cleanup(r.Kill)
	r.Restart()
	return r
}

func (r *Redis) config() []string {
	o := r.options
	lines := []string{"bind 127.0.0.1", fmt.Sprintf("dir %q", r.dir), "logfile redis.log", `save ""`,
		"repl-diskless-sync-delay 0", "repl-ping-replica-period 1"}
	if o.Password != "" {
		lines = append(lines, fmt.Sprintf("requirepass %q", o.Password), fmt.Sprintf("masterauth %q", o.Password))
	}
	if o.User != "" {
		lines = append(lines, fmt.Sprintf("user %s on %q %s", o.User, ">"+o.Password, o.ACL))
	}
	if o.AOF {
		lines = append(lines, "appendonly yes", "appendfsync always")
	}
	if r.certificate == nil {
		return append(lines, fmt.Sprint("port ", r.port))
	}
	if !o.ClientCert {
		lines = append(lines, "tls-auth-clients no")
	}
	return append(lines, "port 0", fmt.Sprint("tls-port ", r.port), "tls-cluster yes", "tls-replication yes",
		fmt.Sprintf("tls-cert-file %q", r.certificate.File),
		fmt.Sprintf("tls-ca-cert-file %q", r.certificate.File),
		fmt.Sprintf("tls-key-file %q", r.certificate.KeyFile))
}

// URL returns what a gateway needs to use the server.
func (r *Redis) URL() string { return r.url(r.Addr, url.Values{}) }

func (r *Redis) url(host string, query url.Values) string {
	u := url.URL{Scheme: "redis", Host: host}
	if r.options.Password != "" {
		u.User = url.UserPassword(r.options.User, r.options.Password)
	}
	if r.certificate != nil {
		u.Scheme = "rediss"
		query.Set("ca_file", r.certificate.File)
	}
	if r.options.ClientCert {
		query.Set("cert_file", r.certificate.File)
		query.Set("key_file", r.certificate.KeyFile)
	}
	u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	return u.String()
}

// Kill ends the server without warning. It does nothing to one that is down.
func (r *Redis) Kill() {
	if r.process != nil {
		_ = r.process.Process.Kill()
		_ = r.process.Wait()
		r.process = nil
	}
}

// Restart kills the server if it runs, starts it, and waits until it answers.
func (r *Redis) Restart() {
	r.t.Helper()
	r.Kill()
	process := exec.Command(r.program, filepath.Join(r.dir, "redis.conf"))
	output, err := os.Create(filepath.Join(r.dir, "stderr.log"))
	r.check(err)
	defer func() { _ = output.Close() }()
	process.Stderr = output
	DieWithTests(process)
	r.check(process.Start())
	r.process = process
	r.Await("PONG", "PING")
}

// Flush removes all records.
func (r *Redis) Flush() {
	r.t.Helper()
	r.Do("FLUSHALL")
}

// ExpireBefore removes now the records that would have expired by then.
func (r *Redis) ExpireBefore(then time.Time) {
	r.t.Helper()
	r.Do("EVAL", `for _, key in ipairs(redis.call('KEYS', '*')) do
		local at = redis.call('PEXPIRETIME', key)
		if at > 0 and at < tonumber(ARGV[1]) then redis.call('DEL', key) end
	end`, "0", strconv.FormatInt(then.UnixMilli(), 10))
}

// Do runs a command with all rights, and returns the reply as text.
func (r *Redis) Do(command ...string) string {
	r.t.Helper()
	reply, err := r.try(command)
	r.check(err)
	return reply
}

// Number runs a command, and returns the number after a label in its reply.
func (r *Redis) Number(label string, command ...string) (n int) {
	r.t.Helper()
	_, rest, _ := strings.Cut(r.Do(command...), label)
	if _, err := fmt.Sscanf(rest, "%d", &n); err != nil {
		r.t.Fatalf("Redis at %s: the reply to %v has no number after %q", r.Addr, command, label)
	}
	return n
}

// Await repeats a command until its reply contains a text.
func (r *Redis) Await(text string, command ...string) {
	r.t.Helper()
	for deadline := time.Now().Add(redisPatience); ; time.Sleep(25 * time.Millisecond) {
		reply, err := r.try(command)
		if err == nil && strings.Contains(reply, text) {
			return
		}
		if time.Now().After(deadline) {
			log, _ := os.ReadFile(filepath.Join(r.dir, "redis.log"))
			stderr, _ := os.ReadFile(filepath.Join(r.dir, "stderr.log"))
			r.t.Fatalf("Redis at %s: %v gives %q, %v; want %q\n%s%s", r.Addr, command, reply, err, text, stderr, log)
		}
	}
}

func (r *Redis) try(command []string) (string, error) {
	options := rueidis.ClientOption{
		InitAddress: []string{r.Addr}, Password: r.options.Password,
		ForceSingleClient: true, DisableCache: true, DisableRetry: true, PipelineMultiplex: -1,
		RingScaleEachConn: 1, ReadBufferEachConn: 4096, WriteBufferEachConn: 4096,
		AlwaysRESP2: slices.Contains(r.options.Config, `rename-command HELLO ""`),
	}
	if c := r.certificate; c != nil {
		options.TLSConfig = &tls.Config{RootCAs: c.Pool, Certificates: []tls.Certificate{c.Pair}}
	}
	client, err := rueidis.NewClient(options)
	if client != nil {
		defer client.Close()
	}
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(context.Background(), redisPatience)
	defer cancel()
	reply, err := client.Do(ctx, client.B().Arbitrary(command...).Build()).ToAny()
	if rueidis.IsRedisNil(err) {
		return "", nil
	}
	return fmt.Sprint(reply), err
}

func (r *Redis) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("Redis at %s: %v", r.Addr, err)
	}
}
