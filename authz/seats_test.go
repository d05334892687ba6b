package authz_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// during runs inside while the upstream has a request.
func during(g *gatetest.Gate, line, credential string, inside func()) {
	g.T.Helper()
	g.Upstream = func(http.ResponseWriter, *http.Request) {
		g.Upstream = nil
		inside()
	}
	g.Send(line, credential).Want(gatetest.Passed)
}

func TestWhoSharesASlot(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("/a /b", `"max_concurrent": {"count": 1}`), gatetest.Route("/tenants", `"max_concurrent": {"count": 1, "per": "tenant"}`)))
	alice := member(g, "alice", "acme")
	during(g, "GET /a", alice, func() {
		g.Send("GET /b", alice).Want(gatetest.RateLimited).WantHeaders("Retry-After: 1", "RateLimit-Limit")
		g.Send("GET /index.php/a", alice).Want(gatetest.RateLimited)
		g.Send("GET /a", member(g, "bob", "acme")).Want(gatetest.Passed)
		during(g, "GET /tenants", alice, func() {
			g.Send("GET /tenants", member(g, "bob", "acme")).Want(gatetest.RateLimited)
			g.Send("GET /tenants", member(g, "alice", "other")).Want(gatetest.Passed)
			g.Send("GET /tenants", pipeline).Want(gatetest.Forbidden)
		})
	})
	g.Send("GET /a", alice).Want(gatetest.Passed).WantHeaders("RateLimit-Limit")
}

func TestASlotIsFreedHoweverTheRequestEnds(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("/index.php/*", `"max_concurrent": {"count": 1}`), gatetest.Route("/inner", `"max_concurrent": {"count": 1}`), limited("/once", `"1/h"`)))
	for name, end := range map[string]func(){
		"a panic": func() {
			defer func() { g.Upstream, _ = nil, recover() }()
			during(g, "GET /index.php/x", pipeline, func() { panic(http.ErrAbortHandler) })
		},
		"a rate limit":        func() { wantPassing(g, 1, "GET /index.php/once", pipeline) },
		"a decision, no more": func() { g.Decide(gatetest.Request("GET /index.php/x", pipeline)) },
		"another route's slot": func() {
			during(g, "GET /inner", pipeline, func() { g.Send("GET /index.php/inner", pipeline).Want(gatetest.RateLimited) })
		},
	} {
		end()
		during(g, "GET /index.php/x", pipeline, func() { g.Send("GET /index.php/x", pipeline).Check(name, gatetest.RateLimited) })
	}
}

func TestARequestWaitsForASlot(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("/long", `"max_concurrent": {"count": 1, "wait": "1h"}, "rate_limit": "2/100d"`), gatetest.Route("/short", `"max_concurrent": {"count": 1, "wait": "1ms"}`)))
	during(g, "GET /short", pipeline, func() { g.Send("GET /short", pipeline).Want(gatetest.RateLimited) })

	gone, leave := context.WithCancel(t.Context())
	leave()
	// waiting has a request wait behind another, and returns its code.
	waiting := func(caller string, meanwhile func()) string {
		r, waited := gatetest.Request("GET /long", caller), make(chan string, 1)
		during(g, "GET /long", caller, func() {
			d := g.Decide(r)
			go func() {
				_ = g.Serve(httptest.NewRecorder(), r, &d, nothing{})
				_, _, code := d.Summary()
				waited <- code
			}()
			gatetest.Eventually(t, "the waiting request holds no allowance", func() bool {
				return g.Do(gatetest.Request("GET /long", caller).WithContext(gone)).Want(gatetest.RateLimited).SentHeader().Get("Retry-After") == "1"
			})
			meanwhile()
		})
		return <-waited
	}
	if code := waiting(pipeline, func() {}); code != "" {
		t.Errorf("the request got %s in its turn", code)
	}
	g.Send("GET /long", pipeline).Want(gatetest.RateLimited)
	alice := member(g, "alice", "acme")
	if code := waiting(alice, func() { g.Decide(gatetest.Request("GET /long", alice)) }); code != "rate_limited" {
		t.Errorf("with its allowance gone, the request got %q", code)
	}
	if code := waiting(member(g, "bob", "acme"), func() { g.Advance(48 * time.Hour) }); code != "token_expired" {
		t.Errorf("with its token expired, the request got %q", code)
	}
}

func TestARequestWithoutASlotGetsItsAllowanceBack(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		settings := s.Usual(t, gatetest.Route("/own", `"max_concurrent": {"count": 1}, "rate_limit": "4/h"`),
			gatetest.Route("/shared", `"max_concurrent": {"count": 1}, "rate_limits": [{"rate": "4/h", "shared": true}]`))
		settings.APIKeys[0].RateLimits = gatetest.Limits(`"20/h"`)
		g := gatetest.Start(t, settings)
		for _, line := range []string{"GET /own", "GET /shared"} {
			during(g, line, pipeline, func() {
				for range 5 {
					g.Send(line, pipeline).Want(gatetest.RateLimited).WantHeaders("RateLimit-Remaining: 3", "Retry-After: 1")
				}
			})
			wantPassing(g, 3, line, pipeline)
		}
		wantPassing(g, 12, "GET /", pipeline)
	})
}

func TestAReloadDoesNotDoubleTheSlots(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/", `"max_concurrent": {"count": 1}`)))
	during(g, "GET /", pipeline, func() {
		g = g.ReloadWith(gatetest.Usual(t, gatetest.Route("/new", ""), gatetest.Route("/", `"max_concurrent": {"count": 2}`)))
		during(g, "GET /", pipeline, func() { g.Send("GET /", pipeline).Want(gatetest.RateLimited) })
	})
	during(g, "GET /", pipeline, func() { g.Send("GET /", pipeline).Want(gatetest.Passed) })
}

func TestSlotsThatOnlyReportHoldNobodyUp(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/index.php/*", `"report_only": true, "max_concurrent": {"count": 1, "wait": "1h"}`),
		gatetest.Route("/strict", `"max_concurrent": {"count": 1}`)))
	during(g, "GET /index.php/strict", pipeline, func() {
		g.Send("GET /index.php/x", pipeline).Want(gatetest.Passed)
		g.Send("GET /index.php/strict", pipeline).Want(gatetest.RateLimited)
	})
	g.WantLogged(wouldBeRefused, gatetest.Fields{"route": "/index.php/*", "code": "rate_limited"})
}

func TestNoBodyIsReadWithoutASlot(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("POST /", `"max_concurrent": {"count": 1}, "pins": [{"in": "json", "name": "tenant", "value": "acme"}]`)))
	post := func() (gatetest.Outcome, int) {
		r, body := gatetest.BodyRequest("POST /", "{}", pipeline, gatetest.AsJSON), strings.NewReader("{}")
		r.Body = io.NopCloser(body)
		return g.Do(r), body.Len()
	}
	g.Upstream = func(http.ResponseWriter, *http.Request) {
		g.Upstream = nil
		if o, unread := post(); o.Verdict() != gatetest.RateLimited || unread == 0 {
			t.Errorf("got %s, with %d bytes unread", o.Verdict(), unread)
		}
	}
	if o, unread := post(); o.Verdict() != gatetest.Passed || unread != 0 {
		t.Errorf("got %s, with %d bytes unread", o.Verdict(), unread)
	}
}

func TestARequestThatMeetsTheMiddlewareTwiceNeedsOneSlot(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/", `"max_concurrent": {"count": 1}`)))
	g.Upstream = g.Middleware(gatetest.Replying(http.StatusAccepted, "")).ServeHTTP
	if got := g.Send("GET /", member(g, "alice", "acme")).Code; got != http.StatusAccepted {
		t.Errorf("the second pass gave %d", got)
	}
}
