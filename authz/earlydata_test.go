package authz_test

import (
	"crypto/tls"
	"net/http"
	"testing"
	"time"
)

const (
	tooEarly = "425 too_early"
	// early is how a proxy in front marks early data.
	early = "Early-Data: 1"
)

func TestEarlyDataProvesNoAddress(t *testing.T) {
	g := start(t, fileStorage(t).apps(t, boundTo("ip")))
	token := g.upgrade(nil).issued().Access
	for _, line := range []string{"GET /web", "GET /auth/verify"} {
		for _, complete := range []bool{true, false, true} { // a match that is remembered changes nothing
			r := request(line, bearer(token))
			r.TLS = &tls.ConnectionState{HandshakeComplete: complete}
			if o := g.do(r); complete && o.Code != http.StatusOK || !complete && o.verdict() != tooEarly {
				t.Errorf("%s got %s, and its handshake was complete: %t", line, o.verdict(), complete)
			}
		}
	}
	g.use(token, early).want(tooEarly)
	g.use(token, early, peer("198.51.100.7")).check("a wrong guess looks the same", tooEarly)
}

func TestEarlyDataPassesWhereNoAddressCounts(t *testing.T) {
	settings := fileStorage(t).logins(t, byID, boundTo("user_agent"))
	settings.Routes = append(settings.Routes, route("/limited", `"rate_limit": "9/h"`))
	g := start(t, settings)
	token := g.upgrade(nil).issued().Access
	g.use(token, early).want(passed)
	g.use(token, early, "User-Agent: other").want(mismatch)
	g.send("GET /limited", early, bearer(g.token(nil))).want(passed)
	g.send("GET /auth/jwks.json", early).want(answered)
	g.send("POST /api/login", early).want(passed)

	onTime, before := request("GET /web", bearer(token)), request("GET /web", bearer(token), early)
	if n := testing.AllocsPerRun(100, func() { g.mustAdmit(onTime); g.mustAdmit(before) }); n > 0 {
		t.Errorf("a known client that alternates costs %v allocations", n)
	}
}

func TestEarlyDataGetsNoToken(t *testing.T) {
	g := start(t, fileStorage(t).logins(t, byID, boundTo("ip")))
	tokens := g.upgrade(nil).issued()
	for name, o := range map[string]outcome{
		"upgrade":            g.upgrade(nil, early),
		"renew":              g.renew(tokens, nil, early),
		"child":              g.child(tokens, nil, early),
		"client credentials": g.clientCredentials(nil, early),
		"exchange":           g.exchange(g.token(nil), nil, early),
		"connect":            g.connect("session", nil, early),
		"login":              g.send("POST /api/login", early),
	} {
		o.check(name, tooEarly)
	}
	next := g.renew(tokens, nil).issued()
	g.advance(10 * time.Minute)
	g.renew(tokens, nil, early).check("a replay", tooEarly)
	g.use(next.Access).want(passed)
}

func TestEarlyDataUsesNoAllowanceOfAnAddress(t *testing.T) {
	g := start(t, usual(t, route("/open", public+`, "rate_limit": "1/h"`), route("/closed", `"rate_limit": "1/h"`)))
	nobody := bearer(g.token(claims{"sub": nil}))
	for _, line := range []string{"GET /open", "GET /closed"} {
		g.send(line, nobody, early).want(tooEarly)
		g.send(line, nobody).want(passed)
	}
}
