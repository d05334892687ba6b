package test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// traffic is the callers of TestSoak. Each expects one exact answer to every request.
type traffic struct {
	s            *harness.Server
	admin        harness.Client
	options      string
	secret       string
	key, keyHash string
	// passingKey is the key that the last change put into the keys file.
	passingKey   string
	sent, resent atomic.Int64
}

func newTraffic(t *testing.T, s *harness.Server) *traffic {
	u := &traffic{s: s, admin: s.AdminListener(t)}
	u.key, u.keyHash = harness.NewAPIKey(t)
	s.Write("keys.toml", harness.KeyTable("pipeline", u.keyHash))
	var secretHash string
	u.secret, secretHash = harness.NewAPIKey(t)
	provider := harness.NewKeyServer(t, harness.Publishing(t, "known"))
	u.options = harness.WebApp("rate_limit off\nbind ip\nsecret "+secretHash) + harness.FetchingBlock(provider.URL, "rotate 1h\nrefresh 1s")
	s.Upstream.Handle("/login", harness.Answering(loginSuccess))
	s.Upstream.Handle("/stream", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for range 10 {
			_, _ = io.WriteString(w, "data: tick\n\n")
			_ = http.NewResponseController(w).Flush()
			time.Sleep(20 * time.Millisecond) // to be open during a reload
		}
	})
	s.Upstream.Handle("/socket", func(w http.ResponseWriter, r *http.Request) {
		if conn, err := websocket.Accept(w, r, nil); err == nil {
			stream := websocket.NetConn(r.Context(), conn, websocket.MessageText)
			_, _ = io.Copy(stream, stream) // the client sees any failure
			_ = conn.CloseNow()
		}
	})
	return u
}

func (u *traffic) rounds() map[string]func(*testing.T) {
	return map[string]func(*testing.T){
		"JWTs": u.jwts, "keys": u.keys, "keys file": u.keysFile, "sessions": u.sessions, "rotation": u.rotation,
		"login": u.login, "events": u.events, "WebSocket": u.socket, "admin": u.administration,
	}
}

func (u *traffic) send(t *testing.T, c harness.Client, r harness.Request) harness.Reply {
	t.Helper()
	got, resent, err := c.TryThroughReloads(r)
	harness.Must(t, err)
	u.sent.Add(1)
	u.resent.Add(int64(resent))
	return got
}

func (u *traffic) do(t *testing.T, r harness.Request) harness.Reply {
	t.Helper()
	return u.send(t, u.s.Client, r)
}

func (u *traffic) operate(t *testing.T, r harness.Request) harness.Reply {
	t.Helper()
	got := u.send(t, u.admin, r)
	if got.Status != http.StatusOK {
		t.Fatalf("%s, want 200", got)
	}
	return got
}

func (u *traffic) granted(t *testing.T, r harness.Request) (g harness.Grant) {
	t.Helper()
	u.do(t, r).Answered(t, &g)
	return g
}

func (u *traffic) jwts(t *testing.T) {
	jwt := harness.TokenWithID(t, "known")
	for _, path := range []string{"/", "/", "/limited"} {
		u.do(t, harness.Request{Path: path, Bearer: jwt}).PassedAs(t, harness.Alice)
	}
	u.do(t, harness.CallingWith(jwt+"A")).Refused(t, 401, "invalid_credential")
}

func (u *traffic) keys(t *testing.T) {
	u.do(t, harness.Post("/", harness.Fields{"event": 1}).As(u.key)).PassedAs(t, harness.KeyHolder("pipeline"))
	u.do(t, harness.CallingWith(rand.Text())).Refused(t, 401, "invalid_credential")
}

func (u *traffic) keysFile(t *testing.T) {
	key, hash := harness.NewAPIKey(t)
	harness.Must(t, os.WriteFile(u.s.Path("keys.new"), []byte(harness.KeyTable("pipeline", u.keyHash)+harness.KeyTable("passing", hash)), 0o600))
	harness.Must(t, os.Rename(u.s.Path("keys.new"), u.s.Path("keys.toml")))
	harness.Eventually(t, "the new key to work, and the last one to end", func() bool {
		return u.do(t, harness.CallingWith(key)).Status == 200 && u.do(t, harness.CallingWith(u.passingKey)).Status == 401
	})
	u.passingKey = key
}

func (u *traffic) sessions(t *testing.T) {
	g := u.granted(t, harness.Upgrading())
	for range 3 {
		u.do(t, g.Calling()).PassedAs(t, harness.WebClient)
		next := u.granted(t, g.Renewing())
		u.do(t, g.Calling()).Refused(t, 401, "token_revoked")
		g = next
	}
	child := u.granted(t, g.AskingForChild())
	u.do(t, child.Calling()).PassedAs(t, harness.WebClient)
	if got := u.do(t, harness.Post("/auth/revoke", harness.Fields{"token": g.Refresh})); got.Status != 200 {
		t.Fatalf("%s, want 200", got)
	}
	u.do(t, child.Calling()).Refused(t, 401, "token_revoked")
}

func (u *traffic) rotation(t *testing.T) {
	due := testkit.NamedKey(t, "ES256", "known").SignWithHeader(t, testkit.Claims{"kid": "known"},
		harness.AliceClaims().With(testkit.Claims{"exp": harness.In(10 * time.Minute)}))
	got := u.do(t, harness.CallingWith(due))
	got.PassedAs(t, harness.Alice)
	u.do(t, harness.CallingWith(strings.TrimPrefix(got.Header.Get("Authorization"), "Bearer "))).PassedAs(t, harness.Alice)
}

func (u *traffic) login(t *testing.T) {
	got := u.do(t, harness.Post("/login", nil))
	got.Passed(t)
	var g harness.Grant
	harness.Must(t, json.Unmarshal([]byte(got.Body), &g))
	u.do(t, u.granted(t, g.Renewing()).Calling()).PassedAs(t, harness.Identity{"Method": "token", "Source": "web", "User": "7"})
}

func (u *traffic) events(t *testing.T) {
	if got := u.do(t, harness.Request{Path: "/stream", Bearer: u.key}); strings.Count(got.Body, "tick") != 10 {
		t.Fatalf("%s, want ten events", got)
	}
}

func (u *traffic) socket(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	var conn *websocket.Conn
	harness.Eventually(t, "a WebSocket", func() bool {
		//nolint:bodyclose // the connection owns the body
		opened, response, err := websocket.Dial(ctx, u.s.URL("/socket"), &websocket.DialOptions{
			HTTPClient: u.s.HTTP, HTTPHeader: http.Header{"Authorization": {"Bearer " + u.key}},
		})
		if conn = opened; response != nil { // without one, a reload has closed the socket
			harness.Must(t, err)
		}
		return err == nil
	})
	defer func() { _ = conn.CloseNow() }()
	for range 10 {
		harness.Must(t, conn.Write(ctx, websocket.MessageText, []byte("hello")))
		if _, got, err := conn.Read(ctx); string(got) != "hello" {
			t.Fatalf("read %q, %v", got, err)
		}
		time.Sleep(20 * time.Millisecond) // to be open during a reload
	}
}

// administration keeps to one user: each revoked user stays in memory, by design.
func (u *traffic) administration(t *testing.T) {
	g := u.granted(t, harness.Post("/auth/upgrade", harness.Fields{"user_id": "bob"}).As(u.secret))
	u.do(t, g.Calling()).Passed(t)
	u.operate(t, harness.Request{Path: "/authgate/sessions?user=bob"})
	u.operate(t, harness.Post("/authgate/revoke", harness.Fields{"user": "bob", "source": "web"}))
	u.do(t, g.Calling()).Refused(t, 401, "token_revoked")
	u.operate(t, harness.Request{Path: "/authgate/backup"})
	u.operate(t, harness.Request{Path: "/metrics"})
	time.Sleep(100 * time.Millisecond)
}
