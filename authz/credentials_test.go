package authz_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
)

// everywhere reads credentials from all kinds of source.
func everywhere(t testing.TB, routes ...config.Route) config.Gateway {
	settings := usual(t, routes...)
	settings.From = []config.From{{Header: "Authorization"}, {Header: "x-api-key"}, {Query: "access_token"}, {Cookie: "session"}}
	return settings
}

func TestWhereAndHowACredentialMayStand(t *testing.T) {
	g := start(t, everywhere(t))
	for _, row := range []struct{ query, headers, want string }{
		{"", "Authorization: bEARER \t KEY ", passed},
		{"", "Authorization: KEY", invalid},
		{"", "Authorization: BearerKEY", invalid},
		{"", "Authorization: Basic KEY", invalid},
		{"", "Authorization: Bearer KEY x", invalid},
		{"", "Authorization: Bearer", missing},
		{"", "Authorization: Bearer KEY|Authorization: Bearer KEY", ambiguous},
		{"", "Authorization: Bearer " + strings.Repeat("x", 16<<10), invalid},
		{"", "Authorization: Bearer x" + strings.Repeat("x", 16<<10), "431 too_large"},
		{"", "X-Api-Key: KEY", passed},
		{"", "X-Api-Key: Bearer KEY|Authorization: Basic eDp5", passed},
		{"", "X_Api_Key: KEY", missing},
		{"", `Cookie: a=1; session="KEY"`, passed},
		{"", "Cookie: mysession=KEY", missing},
		{"a=1&access%5Ftoken=KEY", "A: b", passed},
		{"access_token=KEY&access_token=x", "A: b", ambiguous},
	} {
		fill := strings.NewReplacer("KEY", pipelineKey).Replace
		g.send("GET /?"+fill(row.query), strings.Split(fill(row.headers), "|")...).check(row.headers[:min(60, len(row.headers))], row.want)
	}
	start(t, usual(t)).send("GET /?access_token="+pipelineKey, "X-Api-Key: "+pipelineKey).want(missing)
}

func TestTheFirstValidJWTElseKeyIsTheOnlyCaller(t *testing.T) {
	g := start(t, everywhere(t, route("/read", scope("read")), route("/jwt", `"enforce_jwt":true`)))
	alice, bob, old := g.token(nil), g.token(claims{"sub": "bob", "scope": "read"}), g.token(claims{"exp": 1})
	for range 2 {
		g.send("GET /", bearer(pipelineKey), "Cookie: session="+bob).wantForwarded("X-Authgate-User: bob")
		g.send("GET /", bearer(alice), "X-Api-Key: "+bob).wantForwarded("X-Authgate-User: alice")
		g.send("GET /", bearer(old), "X-Api-Key: "+reportsKey).wantForwarded("X-Authgate-Source: reports", "Authorization")
		g.send("GET /read", bearer(alice), "X-Api-Key: "+bob).want(forbidden)
		g.send("GET /read", bearer(pipelineKey), "X-Api-Key: "+reportsKey).want(forbidden)
		g.send("GET /jwt", bearer(old), "X-Api-Key: "+reportsKey).want(expired)
	}
}

func TestOnlyTheAcceptedCredentialIsForwarded(t *testing.T) {
	g := start(t, everywhere(t, route("/public", public), route("/feed", optional)))
	token := g.token(nil)
	wantQuery := func(o outcome, want string) {
		t.Helper()
		if r := o.forwarded; r.URL.RawQuery != want || r.RequestURI != r.URL.RequestURI() {
			t.Errorf("the upstream got %s and %s, want the query %s", r.URL, r.RequestURI, want)
		}
	}
	const decoys = "a=1&ACCESS_TOKEN=x&access.token=x&access_token[]=x&b=2;access_token=x&access+token=x&z=%2f"
	others := []string{"X-Api-Key: x", "X_API.KEY: x", "Cookie: a=1; session=x; SESSION=x; b=2, session=x; c=3"}
	wantQuery(g.send("GET /?access_token=x&"+decoys, append(others, bearer(token))...).
		wantForwarded(bearer(token), "X-Api-Key", "X_API.KEY", "Cookie: a=1; c=3"), "a=1&z=%2f")
	wantQuery(g.send("GET /?access_token="+token+"&"+decoys, bearer("x")).wantForwarded("Authorization"), "access_token="+token+"&a=1&z=%2f")
	wantQuery(g.send("GET /feed?"+decoys, "X_Api_Key: x", "Cookie: session=; session=x").wantForwarded("X_Api_Key", "Cookie"), "a=1&z=%2f")
	wantQuery(g.send("GET /public?"+decoys, others...).wantForwarded(others...), decoys)
	g.send("GET /", "Cookie: session="+token, "Cookie: session=x").wantForwarded("Cookie: session=" + token)

	for mode, forwards := range map[config.Forward][2]bool{"": {true, false}, config.ForwardAll: {true, true}, config.ForwardNone: {}} {
		settings := usual(t)
		settings.ForwardCredential = mode
		g := g.beside(settings)
		for i, credential := range []string{token, pipelineKey} {
			if got := g.get(credential).want(passed).forwarded.Header.Get("Authorization") != ""; got != forwards[i] {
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
		settings := usual(t)
		settings.ClaimHeaders = []config.ClaimHeader{{Header: "x-value", Claim: "v"}, {Header: "X-Absent", Claim: "w"}}
		g := start(t, settings)
		g.get(g.token(parseClaims(t, `"v":`+value))).wantForwarded("X-Value: "+want, "X-Absent")
	}
	g := start(t, usual(t))
	g.get(g.token(claims{"sub": "zoë\n", "roles": []string{"a,admin", "b"}, "scope": "x y"})).wantForwarded("X-Authgate-Method: jwt",
		"X-Authgate-Source: default", "X-Authgate-User: zo%C3%AB%0A", "X-Authgate-Roles: a%2Cadmin,b", "X-Authgate-Scopes: x,y", "X-Authgate-Client-User")
	g.get(pipelineKey).wantForwarded("X-Authgate-Method: api_key", "X-Authgate-Source: pipeline", "X-Authgate-User", "X-Authgate-Roles", "X-Authgate-Scopes")
}

func TestAClientCanNeitherForgeNorDropIdentityHeaders(t *testing.T) {
	settings := usual(t, route("/public", public), route("/feed", optional))
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Tenant", Claim: "tenant"}}
	g := start(t, settings)
	for _, name := range []string{"X-Authgate-User", "x_authgate_roles", "X.Authgate.Client-User", "X-Tenant", "X_TENANT"} {
		g.send("GET /public", name+": root").wantForwarded(name)
		g.send("GET /feed", name+": root").wantForwarded(name)
		g.send("GET /", name+": root", bearer(pipelineKey)).wantForwarded(name)
	}
	g.send("GET /", bearer(g.token(nil)), "Connection: x-authgate-user, Upgrade", "Connection: X-Tenant,authorization").
		wantForwarded("Connection: Upgrade", "X-Authgate-User: alice")

	r := request("POST /public")
	r.Trailer = http.Header{"X-Authgate-User": nil}
	g.upstream = func(_ http.ResponseWriter, forwarded *http.Request) {
		// As net/http does, when the body ends.
		r.Trailer["X_authgate_user"], r.Trailer["Checksum"] = []string{"root"}, []string{"1"}
		_, _ = io.ReadAll(forwarded.Body)
	}
	if got := g.do(r).want(passed).forwarded.Trailer; len(got) != 1 || got.Get("Checksum") != "1" {
		t.Errorf("the trailers are %v", got)
	}
}

func TestRequestsShareNothingThatAHandlerChanges(t *testing.T) {
	g := start(t, usual(t, route("/public", public)))
	r := request("GET /", bearer(pipelineKey))
	first := g.do(r).want(passed).forwarded
	first.Header["X-Authgate-Source"][0] = "changed"
	g.do(r).wantForwarded("X-Authgate-Source: pipeline")
	if id := authz.IdentityFrom(first.Context()); id == nil || id.Source != "pipeline" {
		t.Errorf("the identity is %v", id)
	}
	if id := authz.IdentityFrom(g.send("GET /public", bearer(pipelineKey)).forwarded.Context()); id != nil {
		t.Errorf("a public route has the identity %v", id)
	}
}

func TestRefusalsFollowRFC6750(t *testing.T) {
	g := start(t, usual(t))
	g.send("GET /").wantHeaders(`WWW-Authenticate: Bearer realm="authgate"`, "Cache-Control: no-store", "Content-Type: application/json")
	g.get("x").wantHeaders(`WWW-Authenticate: Bearer realm="authgate", error="invalid_token", error_description="The credential is not valid."`)
}
