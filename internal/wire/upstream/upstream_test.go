package upstream_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestIdentityHeadersAreEncoded(t *testing.T) {
	for value, want := range map[string]string{
		`"a b,c"`: "a b,c", `" a\r\nX: 1 "`: "%20a%0D%0AX: 1%20", `"é%\u007f\u0000"`: "%C3%A9%25%7F%00", `"{env.HOME}"`: "{env.HOME}",
		`1.5e3`: "1500", `12345678901234567890`: "12345678901234567890", `-25E-3`: "-0.025", `false`: "false",
		`["a,b", 2, " c"]`: "a%2Cb,2,%20c", `{"a": [1, "é"]}`: `{"a":[1,"%C3%A9"]}`,
	} {
		settings := gatetest.Usual(t)
		settings.ClaimHeaders = []config.ClaimHeader{{Header: "x-value", Claim: "v"}, {Header: "X-Absent", Claim: "w"}}
		g := gatetest.Start(t, settings)
		g.Get(g.Token(gatetest.ParseClaims(t, `"v":`+value))).WantForwarded("X-Value: "+want, "X-Absent")
	}
	g := gatetest.Start(t, gatetest.Usual(t))
	g.Get(g.Token(testkit.Claims{"sub": "zoë\n", "roles": []string{"a,admin", "b"}, "scope": "x y"})).WantForwarded("X-Authgate-Method: jwt",
		"X-Authgate-Source: default", "X-Authgate-User: zo%C3%AB%0A", "X-Authgate-Roles: a%2Cadmin,b", "X-Authgate-Scopes: x,y", "X-Authgate-Client-User")
	g.Get(gatetest.PipelineKey).WantForwarded("X-Authgate-Method: api_key", "X-Authgate-Source: pipeline", "X-Authgate-User", "X-Authgate-Roles", "X-Authgate-Scopes")
}

func TestAClientCanNeitherForgeNorDropIdentityHeaders(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("/public", gatetest.Public), gatetest.Route("/feed", gatetest.Optional))
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Tenant", Claim: "tenant"}}
	g := gatetest.Start(t, settings)
	for _, name := range []string{"X-Authgate-User", "x_authgate_roles", "X.Authgate.Client-User", "X-Tenant", "X_TENANT"} {
		g.Send("GET /public", name+": root").WantForwarded(name)
		g.Send("GET /feed", name+": root").WantForwarded(name)
		g.Send("GET /", name+": root", gatetest.Bearer(gatetest.PipelineKey)).WantForwarded(name)
	}
	g.Send("GET /", gatetest.Bearer(g.Token(nil)), "Connection: x-authgate-user, Upgrade", "Connection: X-Tenant,authorization").
		WantForwarded("Connection: Upgrade", "X-Authgate-User: alice")

	r := gatetest.Request("POST /public")
	r.Trailer = http.Header{"X-Authgate-User": nil}
	g.Upstream = func(_ http.ResponseWriter, forwarded *http.Request) {
		// As net/http does, when the body ends.
		r.Trailer["X_authgate_user"], r.Trailer["Checksum"] = []string{"root"}, []string{"1"}
		_, _ = io.ReadAll(forwarded.Body)
	}
	if got := g.Do(r).Want(gatetest.Passed).Forwarded.Trailer; len(got) != 1 || got.Get("Checksum") != "1" {
		t.Errorf("the trailers are %v", got)
	}
}
