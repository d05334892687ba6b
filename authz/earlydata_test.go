package authz_test

import (
	"crypto/tls"
	"net/http"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const (
	tooEarly = "425 too_early"
	// early is how a proxy in front marks early data.
	early = "Early-Data: 1"
)

func TestEarlyDataProvesNoAddress(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t, gatetest.BoundTo("ip")))
	token := g.Upgrade(nil).Issued().Access
	for _, line := range []string{"GET /web", "GET /auth/verify"} {
		for _, complete := range []bool{true, false, true} { // a match that is remembered changes nothing
			r := gatetest.Request(line, gatetest.Bearer(token))
			r.TLS = &tls.ConnectionState{HandshakeComplete: complete}
			if o := g.Do(r); complete && o.Code != http.StatusOK || !complete && o.Verdict() != tooEarly {
				t.Errorf("%s got %s, and its handshake was complete: %t", line, o.Verdict(), complete)
			}
		}
	}
	g.Use(token, early).Want(tooEarly)
	g.Use(token, early, gatetest.Peer("198.51.100.7")).Check("a wrong guess looks the same", tooEarly)
}

func TestEarlyDataPassesWhereNoAddressCounts(t *testing.T) {
	settings := gatetest.FileStorage(t).Logins(t, gatetest.ByID, gatetest.BoundTo("user_agent"))
	settings.Routes = append(settings.Routes, gatetest.Route("/limited", `"rate_limit": "9/h"`))
	g := gatetest.Start(t, settings)
	token := g.Upgrade(nil).Issued().Access
	g.Use(token, early).Want(gatetest.Passed)
	g.Use(token, early, "User-Agent: other").Want(gatetest.Mismatch)
	g.Send("GET /limited", early, gatetest.Bearer(g.Token(nil))).Want(gatetest.Passed)
	g.Send("GET /auth/jwks.json", early).Want(gatetest.Answered)
	g.Send("POST /api/login", early).Want(gatetest.Passed)

	onTime, before := gatetest.Request("GET /web", gatetest.Bearer(token)), gatetest.Request("GET /web", gatetest.Bearer(token), early)
	if n := testing.AllocsPerRun(100, func() { g.MustAdmit(onTime); g.MustAdmit(before) }); n > 0 {
		t.Errorf("a known client that alternates costs %v allocations", n)
	}
}

func TestEarlyDataGetsNoToken(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Logins(t, gatetest.ByID, gatetest.BoundTo("ip")))
	tokens := g.Upgrade(nil).Issued()
	for name, o := range map[string]gatetest.Outcome{
		"upgrade":            g.Upgrade(nil, early),
		"renew":              g.Renew(tokens, nil, early),
		"child":              g.Child(tokens, nil, early),
		"client credentials": g.ClientCredentials(nil, early),
		"exchange":           g.Exchange(g.Token(nil), nil, early),
		"connect":            g.Connect("session", nil, early),
		"login":              g.Send("POST /api/login", early),
	} {
		o.Check(name, tooEarly)
	}
	next := g.Renew(tokens, nil).Issued()
	g.Advance(10 * time.Minute)
	g.Renew(tokens, nil, early).Check("a replay", tooEarly)
	g.Use(next.Access).Want(gatetest.Passed)
}

func TestEarlyDataUsesNoAllowanceOfAnAddress(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/open", gatetest.Public+`, "rate_limit": "1/h"`), gatetest.Route("/closed", `"rate_limit": "1/h"`)))
	nobody := gatetest.Bearer(g.Token(testkit.Claims{"sub": nil}))
	for _, line := range []string{"GET /open", "GET /closed"} {
		g.Send(line, nobody, early).Want(tooEarly)
		g.Send(line, nobody).Want(gatetest.Passed)
	}
}
