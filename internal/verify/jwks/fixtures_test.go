package jwks

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

// unhurried lets no timer fire during a test.
var unhurried = patience{fetch: time.Hour, refetch: time.Hour, firstRetry: time.Hour}

func jwk(id, seed string) string {
	sum := sha256.Sum256([]byte(seed))
	public := ed25519.NewKeyFromSeed(sum[:])[ed25519.SeedSize:]
	return fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","kid":%q,"x":%q}`, id, base64.RawURLEncoding.EncodeToString(public))
}

func document(entries ...string) string { return `{"keys":[` + strings.Join(entries, ",") + `]}` }

func reply(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func publish(ids ...string) http.HandlerFunc {
	var entries []string
	for _, id := range ids {
		entries = append(entries, jwk(id, id))
	}
	return reply(document(entries...))
}

func redirect(location string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", location)
		w.WriteHeader(http.StatusFound)
	}
}

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// server is a provider whose answer a test can change.
type server struct {
	*httptest.Server
	handler  atomic.Pointer[http.HandlerFunc]
	requests atomic.Int64
}

func newServer(t testing.TB, listen func(*httptest.Server), handler http.HandlerFunc) *server {
	s := &server{}
	s.answer(handler)
	s.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler := *s.handler.Load()
		s.requests.Add(1)
		handler(w, r)
	}))
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	listen(s.Server)
	t.Cleanup(s.Close)
	return s
}

func serve(t testing.TB, handler http.HandlerFunc) *server {
	return newServer(t, (*httptest.Server).Start, handler)
}

func serveTLS(t testing.TB, handler http.HandlerFunc) *server {
	return newServer(t, (*httptest.Server).StartTLS, handler)
}

func (s *server) answer(handler http.HandlerFunc) { s.handler.Store(&handler) }

func (s *server) authority() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw}))
}

// follower is a Remote with its clock and log.
type follower struct {
	*Remote
	t      testing.TB
	passed atomic.Int64
	logs   *observer.ObservedLogs
}

func begin(t testing.TB, settings Settings, patience patience, running ...*Remote) *follower {
	core, logs := observer.New(zap.InfoLevel)
	f := &follower{t: t, logs: logs}
	f.Remote = start(settings, running, zap.New(core), f.clock, patience)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// follow returns once the first fetch has ended.
func follow(t testing.TB, settings Settings) *follower {
	f := begin(t, settings, unhurried)
	eventually(t, "the first fetch ends", func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.inFlight == nil
	})
	return f
}

func (f *follower) clock() time.Time { return time.Unix(1_800_000_000, f.passed.Load()) }

func (f *follower) pass(d time.Duration) { f.passed.Add(int64(d)) }

func (f *follower) fetchAgain() {
	f.pass(refetchGap)
	f.Refetch(f.t.Context())
}

func (f *follower) ids() string {
	var ids []string
	if snapshot := f.Current(f.clock()); snapshot != nil {
		for _, key := range snapshot.Keys {
			ids = append(ids, key.ID)
		}
	}
	return strings.Join(ids, " ")
}

func (f *follower) logText() string {
	var text strings.Builder
	for _, entry := range f.logs.All() {
		fmt.Fprintln(&text, entry.Message, entry.ContextMap())
	}
	return text.String()
}

func (f *follower) want(ids, inLog string) {
	f.t.Helper()
	if f.ids() != ids || !strings.Contains(f.logText(), inLog) {
		f.t.Errorf("keys %q, want %q and %q in the log:\n%s", f.ids(), ids, inLog, f.logText())
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
