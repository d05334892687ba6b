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
)

// traffic is the callers of TestSoak. Each expects one exact answer to every request.
type traffic struct {
	s            *server
	admin        client
	options      string
	secret       string
	key, keyHash string
	// passingKey is the key that the last change put into the keys file.
	passingKey   string
	sent, resent atomic.Int64
}

func newTraffic(t *testing.T, s *server) *traffic {
	u := &traffic{s: s, admin: s.adminListener(t)}
	u.key, u.keyHash = newAPIKey(t)
	s.write("keys.toml", keyTable("pipeline", u.keyHash))
	var secretHash string
	u.secret, secretHash = newAPIKey(t)
	provider := newKeyServer(t, publishing(t, "known"))
	u.options = webApp("rate_limit off\nbind ip\nsecret "+secretHash) + fetchingBlock(provider.url, "rotate 1h\nrefresh 1s")
	s.upstream.handle("/login", answering(loginSuccess))
	s.upstream.handle("/stream", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for range 10 {
			_, _ = io.WriteString(w, "data: tick\n\n")
			_ = http.NewResponseController(w).Flush()
			time.Sleep(20 * time.Millisecond) // to be open during a reload
		}
	})
	s.upstream.handle("/socket", func(w http.ResponseWriter, r *http.Request) {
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

func (u *traffic) send(t *testing.T, c client, r request) reply {
	t.Helper()
	got, resent, err := c.tryThroughReloads(r)
	must(t, err)
	u.sent.Add(1)
	u.resent.Add(int64(resent))
	return got
}

func (u *traffic) do(t *testing.T, r request) reply {
	t.Helper()
	return u.send(t, u.s.client, r)
}

func (u *traffic) operate(t *testing.T, r request) reply {
	t.Helper()
	got := u.send(t, u.admin, r)
	if got.status != http.StatusOK {
		t.Fatalf("%s, want 200", got)
	}
	return got
}

func (u *traffic) granted(t *testing.T, r request) (g grant) {
	t.Helper()
	u.do(t, r).answered(t, &g)
	return g
}

func (u *traffic) jwts(t *testing.T) {
	jwt := tokenWithID(t, "known")
	for _, path := range []string{"/", "/", "/limited"} {
		u.do(t, request{path: path, bearer: jwt}).passedAs(t, alice)
	}
	u.do(t, callingWith(jwt+"A")).refused(t, 401, "invalid_credential")
}

func (u *traffic) keys(t *testing.T) {
	u.do(t, post("/", fields{"event": 1}).as(u.key)).passedAs(t, keyHolder("pipeline"))
	u.do(t, callingWith(rand.Text())).refused(t, 401, "invalid_credential")
}

func (u *traffic) keysFile(t *testing.T) {
	key, hash := newAPIKey(t)
	must(t, os.WriteFile(u.s.path("keys.new"), []byte(keyTable("pipeline", u.keyHash)+keyTable("passing", hash)), 0o600))
	must(t, os.Rename(u.s.path("keys.new"), u.s.path("keys.toml")))
	eventually(t, "the new key to work, and the last one to end", func() bool {
		return u.do(t, callingWith(key)).status == 200 && u.do(t, callingWith(u.passingKey)).status == 401
	})
	u.passingKey = key
}

func (u *traffic) sessions(t *testing.T) {
	g := u.granted(t, upgrading())
	for range 3 {
		u.do(t, g.calling()).passedAs(t, webClient)
		next := u.granted(t, g.renewing())
		u.do(t, g.calling()).refused(t, 401, "token_revoked")
		g = next
	}
	child := u.granted(t, g.askingForChild())
	u.do(t, child.calling()).passedAs(t, webClient)
	if got := u.do(t, post("/auth/revoke", fields{"token": g.Refresh})); got.status != 200 {
		t.Fatalf("%s, want 200", got)
	}
	u.do(t, child.calling()).refused(t, 401, "token_revoked")
}

func (u *traffic) rotation(t *testing.T) {
	due := testkit.NamedKey(t, "ES256", "known").SignWithHeader(t, testkit.Claims{"kid": "known"}, aliceClaims().With(testkit.Claims{"exp": in(10 * time.Minute)}))
	got := u.do(t, callingWith(due))
	got.passedAs(t, alice)
	u.do(t, callingWith(strings.TrimPrefix(got.header.Get("Authorization"), "Bearer "))).passedAs(t, alice)
}

func (u *traffic) login(t *testing.T) {
	got := u.do(t, post("/login", nil))
	got.passed(t)
	var g grant
	must(t, json.Unmarshal([]byte(got.body), &g))
	u.do(t, u.granted(t, g.renewing()).calling()).passedAs(t, identity{"Method": "token", "Source": "web", "User": "7"})
}

func (u *traffic) events(t *testing.T) {
	if got := u.do(t, request{path: "/stream", bearer: u.key}); strings.Count(got.body, "tick") != 10 {
		t.Fatalf("%s, want ten events", got)
	}
}

func (u *traffic) socket(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var conn *websocket.Conn
	eventually(t, "a WebSocket", func() bool {
		//nolint:bodyclose // the connection owns the body
		opened, response, err := websocket.Dial(ctx, u.s.url("/socket"), &websocket.DialOptions{
			HTTPClient: u.s.http, HTTPHeader: http.Header{"Authorization": {"Bearer " + u.key}},
		})
		if conn = opened; response != nil { // without one, a reload has closed the socket
			must(t, err)
		}
		return err == nil
	})
	defer func() { _ = conn.CloseNow() }()
	for range 10 {
		must(t, conn.Write(ctx, websocket.MessageText, []byte("hello")))
		if _, got, err := conn.Read(ctx); string(got) != "hello" {
			t.Fatalf("read %q, %v", got, err)
		}
		time.Sleep(20 * time.Millisecond) // to be open during a reload
	}
}

// administration keeps to one user: each revoked user stays in memory, by design.
func (u *traffic) administration(t *testing.T) {
	g := u.granted(t, post("/auth/upgrade", fields{"user_id": "bob"}).as(u.secret))
	u.do(t, g.calling()).passed(t)
	u.operate(t, request{path: "/authgate/sessions?user=bob"})
	u.operate(t, post("/authgate/revoke", fields{"user": "bob", "source": "web"}))
	u.do(t, g.calling()).refused(t, 401, "token_revoked")
	u.operate(t, request{path: "/authgate/backup"})
	u.operate(t, request{path: "/metrics"})
	time.Sleep(100 * time.Millisecond)
}
