package test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/coder/websocket"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// slotGate gives each tenant n slots. With a wait of 1h, a slot that is never freed fails a test.
func slotGate(t *testing.T, n int, wait, more string) string {
	t.Helper()
	return fmt.Sprintf("authgate {\n%sroute /* {\nrate_limit 100/30d\nmax_concurrent %d {\nper tenant\nwait %s\n}\n}\n%s\n}\n", harness.JWTBlock(t, ""), n, wait, more)
}

const slotProxy = "reverse_proxy {$UPSTREAM}\n"

// begin sends a request in the background. Its status comes once the response has
// begun, or 0 for none. The client stays until leave is called.
func begin(t *testing.T, c harness.Client, r harness.Request) (status <-chan int, leave func()) {
	t.Helper()
	out, err := c.Build(r, nil)
	harness.Must(t, err)
	ctx, leave := context.WithCancel(t.Context())
	begun := make(chan int, 1)
	go func() {
		defer close(begun)
		if response, err := c.HTTP.Do(out.WithContext(ctx)); err == nil {
			begun <- response.StatusCode
			_, _ = io.Copy(io.Discard, response.Body) // ends when the client leaves
			_ = response.Body.Close()
		}
	}()
	return begun, leave
}

// holdSlot begins a response that never ends.
func holdSlot(t *testing.T, c harness.Client, bearer string) (leave func()) {
	t.Helper()
	c.Upstream.Handle("/hold", func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		select {
		case <-r.Context().Done():
		case <-t.Context().Done():
		}
	})
	status, leave := begin(t, c, harness.Request{Path: "/hold", Bearer: bearer})
	if got := <-status; got != http.StatusOK {
		t.Fatalf("a request for a free slot got %d", got)
	}
	return leave
}

func awaitWaiters(s *harness.Server, n int) {
	s.T.Helper()
	harness.Eventually(s.T, fmt.Sprint(n, " waiting requests"), func() bool { return countGoroutines(s, "ratelimit.(*Slots).Enter") == n })
}

func TestASlotIsFreedHoweverARequestEnds(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, func(t *testing.T, p harness.Protocol) {
		token, nowhere := tenantToken(t, "alice", "acme"), harness.Loopback(testkit.Port(t))
		s := p.StartServer(t, harness.Site("", slotGate(t, 1, "1h", "handle_errors\nroute /pinned {\npin json tenant {claim.tenant}\nmax_concurrent 1 {\nwait 1h\n}\n}")+
			"reverse_proxy /down "+nowhere+"\n"+slotProxy+"handle_errors {\nrespond sorry {err.status_code}\n}")+
			harness.Site("hasty.test", slotGate(t, 1, "0s", "")+slotProxy)+harness.Site("brief.test", slotGate(t, 1, "20ms", "")+slotProxy))

		for _, c := range []harness.Client{s.At("hasty.test"), s.At("brief.test")} {
			user := tenantToken(t, c.Host, "acme")
			leave := holdSlot(t, c, token)
			for range 2 { // the refusal gives back what the rate_limit has counted
				got := c.Get(t, "/", user)
				got.Refused(t, 429, "rate_limited")
				harness.WantHeader(t, got.Header, "RateLimit-Remaining", "100")
			}
			c.Get(t, "/", tenantToken(t, "bob", "globex")).Passed(t)
			c.Get(t, "/", harness.Token(t, nil)).Refused(t, 403, "forbidden")
			leave()
			c.AwaitStatus(t, user, 200)
		}

		// One client leaves while it waits, and one while it is served.
		leave := holdSlot(t, s.Client, token)
		_, giveUp := begin(t, s.Client, harness.Request{Path: "/", Bearer: token})
		awaitWaiters(s, 1)
		patient, _ := begin(t, s.Client, harness.Request{Path: "/", Bearer: token})
		awaitWaiters(s, 2)
		giveUp()
		awaitWaiters(s, 1)
		leave()
		if got := <-patient; got != http.StatusOK {
			t.Fatalf("the request that waited got %d", got)
		}

		// Caddy's proxy panics when a response breaks off.
		s.Upstream.Handle("/broken", func(w http.ResponseWriter, _ *http.Request) {
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		})
		_, _ = s.Try(harness.Request{Path: "/broken", Bearer: token}) // the next request tells
		for range 2 {
			if got := s.Get(t, "/down", token); got.Status != http.StatusBadGateway || got.Body != "sorry" {
				t.Errorf("%s, want the error route's 502", got)
			}
			if got := s.Do(t, harness.Request{Method: http.MethodPost, Path: "/pinned", Bearer: token, Body: "{"}.With("Content-Type", "application/json")); got.Status != http.StatusBadRequest {
				t.Errorf("%s, want the pin's 400", got)
			}
		}
		s.Get(t, "/", token).Passed(t)
	})
}

func TestAWebSocketHoldsASlot(t *testing.T) {
	t.Parallel()
	s, token := harness.StartServer(t, harness.Site("", slotGate(t, 1, "0s", "")+slotProxy)), tenantToken(t, "alice", "acme")
	s.Upstream.Handle("/socket", func(w http.ResponseWriter, r *http.Request) {
		if conn, err := websocket.Accept(w, r, nil); err == nil {
			<-conn.CloseRead(t.Context()).Done()
		}
	})
	//nolint:bodyclose // the connection owns the body
	conn, response, err := websocket.Dial(t.Context(), s.URL("/socket"), &websocket.DialOptions{
		HTTPClient: s.HTTP, HTTPHeader: http.Header{"Authorization": {"Bearer " + token}},
	})
	harness.Must(t, err)
	harness.WantHeader(t, response.Header, "RateLimit-Remaining", "99")
	s.Get(t, "/", token).Refused(t, 429, "rate_limited")
	harness.Must(t, conn.CloseNow())
	s.AwaitStatus(t, token, 200)
}

func TestARequestDoesNotWaitForItself(t *testing.T) {
	t.Parallel()
	gate := slotGate(t, 1, "0s", "")
	sites := map[string]string{
		"nested":        "route {\n" + gate + gate + slotProxy + "}",
		"invoked-twice": "route {\ninvoke gate\ninvoke gate\n" + slotProxy + "}",
		"error-route":   "route {\ninvoke gate\nerror 502\n}\nhandle_errors {\nroute {\ninvoke gate\n" + slotProxy + "}\n}",
		"after-proxy":   "route {\ninvoke gate\nreverse_proxy {$UPSTREAM} {\nrewrite /first\nhandle_response {\nroute {\ninvoke gate\n" + slotProxy + "}\n}\n}\n}",
	}
	caddyfile := "&(gate) {\n" + gate + "}\n"
	for name, directives := range sites {
		caddyfile += harness.Site(name+".test", directives)
	}
	s := harness.StartServer(t, caddyfile)
	for name := range sites {
		t.Run(name, func(t *testing.T) {
			c, token := s.At(name+".test"), tenantToken(t, name, name)
			leave := holdSlot(t, c, token)
			c.Get(t, "/", token).Refused(t, 429, "rate_limited")
			leave()
			c.AwaitStatus(t, token, 200)
		})
	}
}

func TestAReloadDoesNotDoubleTheSlots(t *testing.T) {
	t.Parallel()
	// Without a grace period, a request outlasts its config.
	const global = "{\ndefault_bind 127.0.0.1\nauto_https off\n}\n"
	s, token := harness.StartServer(t, global+harness.Site("a.test", slotGate(t, 1, "1h", "")+slotProxy)), tenantToken(t, "alice", "acme")
	c := s.At("a.test")
	leave := holdSlot(t, c, token)
	waiter, _ := begin(t, c, harness.Request{Path: "/", Bearer: token})
	awaitWaiters(s, 1)

	other := harness.Site("0.test", slotGate(t, 1, "0s", "")+slotProxy)
	s.Reload(global + other + harness.Site("a.test", slotGate(t, 1, "0s", "route /new public")+slotProxy))
	c.Get(t, "/", token).Refused(t, 429, "rate_limited")
	s.At("0.test").Get(t, "/", token).Passed(t)

	s.Reload(global + harness.Site("a.test", slotGate(t, 2, "0s", "")+slotProxy))
	leaveSecond := holdSlot(t, c, token)
	c.Get(t, "/", token).Refused(t, 429, "rate_limited")
	leave()
	leaveSecond()
	if got := <-waiter; got != http.StatusOK {
		t.Errorf("the request that waited through the reloads got %d", got)
	}
}
