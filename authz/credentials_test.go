package authz_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestWhereAndHowACredentialMayStand(t *testing.T) {
	g := gatetest.Start(t, gatetest.Everywhere(t))
	for _, row := range []struct{ query, headers, want string }{
		{"", "Authorization: bEARER \t KEY ", gatetest.Passed},
		{"", "Authorization: KEY", gatetest.Invalid},
		{"", "Authorization: BearerKEY", gatetest.Invalid},
		{"", "Authorization: Basic KEY", gatetest.Invalid},
		{"", "Authorization: Bearer KEY x", gatetest.Invalid},
		{"", "Authorization: Bearer", gatetest.Missing},
		{"", "Authorization: Bearer KEY|Authorization: Bearer KEY", gatetest.Ambiguous},
		{"", "Authorization: Bearer " + strings.Repeat("x", 16<<10), gatetest.Invalid},
		{"", "Authorization: Bearer x" + strings.Repeat("x", 16<<10), "431 too_large"},
		{"", "X-Api-Key: KEY", gatetest.Passed},
		{"", "X-Api-Key: Bearer KEY|Authorization: Basic eDp5", gatetest.Passed},
		{"", "X_Api_Key: KEY", gatetest.Missing},
		{"", `Cookie: a=1; session="KEY"`, gatetest.Passed},
		{"", "Cookie: mysession=KEY", gatetest.Missing},
		{"a=1&access%5Ftoken=KEY", "A: b", gatetest.Passed},
		{"access_token=KEY&access_token=x", "A: b", gatetest.Ambiguous},
	} {
		fill := strings.NewReplacer("KEY", gatetest.PipelineKey).Replace
		g.Send("GET /?"+fill(row.query), strings.Split(fill(row.headers), "|")...).Check(row.headers[:min(60, len(row.headers))], row.want)
	}
	gatetest.Start(t, gatetest.Usual(t)).Send("GET /?access_token="+gatetest.PipelineKey, "X-Api-Key: "+gatetest.PipelineKey).Want(gatetest.Missing)
}

func TestTheFirstValidJWTElseKeyIsTheOnlyCaller(t *testing.T) {
	g := gatetest.Start(t, gatetest.Everywhere(t, gatetest.Route("/read", gatetest.Scope("read")), gatetest.Route("/jwt", `"enforce_jwt":true`)))
	alice, bob, old := g.Token(nil), g.Token(testkit.Claims{"sub": "bob", "scope": "read"}), g.Token(testkit.Claims{"exp": 1})
	for range 2 {
		g.Send("GET /", gatetest.Bearer(gatetest.PipelineKey), "Cookie: session="+bob).WantForwarded("X-Authgate-User: bob")
		g.Send("GET /", gatetest.Bearer(alice), "X-Api-Key: "+bob).WantForwarded("X-Authgate-User: alice")
		g.Send("GET /", gatetest.Bearer(old), "X-Api-Key: "+gatetest.ReportsKey).WantForwarded("X-Authgate-Source: reports", "Authorization")
		g.Send("GET /read", gatetest.Bearer(alice), "X-Api-Key: "+bob).Want(gatetest.Forbidden)
		g.Send("GET /read", gatetest.Bearer(gatetest.PipelineKey), "X-Api-Key: "+gatetest.ReportsKey).Want(gatetest.Forbidden)
		g.Send("GET /jwt", gatetest.Bearer(old), "X-Api-Key: "+gatetest.ReportsKey).Want(gatetest.Expired)
	}
}

func TestOnlyTheAcceptedCredentialIsForwarded(t *testing.T) {
	g := gatetest.Start(t, gatetest.Everywhere(t, gatetest.Route("/public", gatetest.Public), gatetest.Route("/feed", gatetest.Optional)))
	token := g.Token(nil)
	wantQuery := func(o gatetest.Outcome, want string) {
		t.Helper()
		if r := o.Forwarded; r.URL.RawQuery != want || r.RequestURI != r.URL.RequestURI() {
			t.Errorf("the upstream got %s and %s, want the query %s", r.URL, r.RequestURI, want)
		}
	}
	const decoys = "a=1&ACCESS_TOKEN=x&access.token=x&access_token[]=x&b=2;access_token=x&access+token=x&z=%2f"
	others := []string{"X-Api-Key: x", "X_API.KEY: x", "Cookie: a=1; session=x; SESSION=x; b=2, session=x; c=3"}
	wantQuery(g.Send("GET /?access_token=x&"+decoys, append(others, gatetest.Bearer(token))...).
		WantForwarded(gatetest.Bearer(token), "X-Api-Key", "X_API.KEY", "Cookie: a=1; c=3"), "a=1&z=%2f")
	wantQuery(g.Send("GET /?access_token="+token+"&"+decoys, gatetest.Bearer("x")).WantForwarded("Authorization"), "access_token="+token+"&a=1&z=%2f")
	wantQuery(g.Send("GET /feed?"+decoys, "X_Api_Key: x", "Cookie: session=; session=x").WantForwarded("X_Api_Key", "Cookie"), "a=1&z=%2f")
	wantQuery(g.Send("GET /public?"+decoys, others...).WantForwarded(others...), decoys)
	g.Send("GET /", "Cookie: session="+token, "Cookie: session=x").WantForwarded("Cookie: session=" + token)

	for mode, forwards := range map[config.Forward][2]bool{"": {true, false}, config.ForwardAll: {true, true}, config.ForwardNone: {}} {
		settings := gatetest.Usual(t)
		settings.ForwardCredential = mode
		g := g.Beside(settings)
		for i, credential := range []string{token, gatetest.PipelineKey} {
			if got := g.Get(credential).Want(gatetest.Passed).Forwarded.Header.Get("Authorization") != ""; got != forwards[i] {
				t.Errorf("forward_credential %q, credential %d: forwarded is %t", mode, i, got)
			}
		}
	}
}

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

func TestRequestsShareNothingThatAHandlerChanges(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/public", gatetest.Public)))
	r := gatetest.Request("GET /", gatetest.Bearer(gatetest.PipelineKey))
	first := g.Do(r).Want(gatetest.Passed).Forwarded
	first.Header["X-Authgate-Source"][0] = "changed"
	g.Do(r).WantForwarded("X-Authgate-Source: pipeline")
	if id := authz.IdentityFrom(first.Context()); id == nil || id.Source != "pipeline" {
		t.Errorf("the identity is %v", id)
	}
	if id := authz.IdentityFrom(g.Send("GET /public", gatetest.Bearer(gatetest.PipelineKey)).Forwarded.Context()); id != nil {
		t.Errorf("a public route has the identity %v", id)
	}
}

func TestRefusalsFollowRFC6750(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t))
	g.Send("GET /").WantHeaders(`WWW-Authenticate: Bearer realm="authgate"`, "Cache-Control: no-store", "Content-Type: application/json")
	g.Get("x").WantHeaders(`WWW-Authenticate: Bearer realm="authgate", error="invalid_token", error_description="The credential is not valid."`)
}
