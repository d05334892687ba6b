package pins_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// pinned takes lines as a Caddyfile has them, without "pin" and without spaces in a value.
func pinned(head, members string, lines ...string) config.Route {
	route := gatetest.Route(head, members)
	for _, line := range lines {
		if words := strings.Fields(line); words[0] == "drop" {
			route.Drops = append(route.Drops, config.Drop{In: config.Part(words[1]), Names: words[2:]})
		} else {
			route.Pins = append(route.Pins, config.Pin{In: config.Part(words[0]), Name: words[1], Value: words[2], Optional: len(words) > 3})
		}
	}
	return route
}

// start returns a gateway, and the header of a key whose tenant is acme.
func start(t testing.TB, routes ...config.Route) (*gatetest.Gate, string) {
	settings := gatetest.Usual(t, routes...)
	settings.APIKeys[0].Claims = map[string]config.Claim{"tenant": {Values: []string{"acme"}}, "teams": {Values: []string{"a", "b"}}}
	return gatetest.Start(t, settings), gatetest.Bearer(gatetest.PipelineKey)
}

func wantQuery(o gatetest.Outcome, want string) {
	o.T.Helper()
	if r := o.Want(gatetest.Passed).Forwarded; r.URL.RawQuery != want || r.RequestURI != r.URL.RequestURI() {
		o.T.Errorf("%s: the upstream gets %q and %q, want the query %q", o.Line, r.URL.RawQuery, r.RequestURI, want)
	}
}

func TestQueries(t *testing.T) {
	g, key := start(t, pinned("/*", "", "query label t={claim.tenant}", "query label s={source}", "query user {user} optional", "drop query filters[]"))
	const pins = "label=t%3Dacme&label=s%3Dpipeline"
	wantQuery(g.Send("GET /", key), pins)
	wantQuery(g.Send("GET /?z=%7e&LABEL=1&a;user=2&filters=3&b#", key), pins+"&z=%7e&a&b#")
	g.Send("GET /", key, "Cookie: a=1; label=2").WantForwarded("Cookie: a=1")
	g.Send("GET /?"+strings.Repeat("a&", 5000), key).Want(gatetest.Ambiguous)

	r := gatetest.Request("GET /?label=1", key)
	_ = r.ParseForm()
	if got := g.Do(r).Forwarded.FormValue("label"); got != "t=acme" || r.URL.RawQuery != "label=1" {
		t.Errorf("the middleware passes on %q, and leaves its caller %q", got, r.URL.RawQuery)
	}
}

func TestHeaders(t *testing.T) {
	g, key := start(t, pinned("/*", "", "header X-Org {claim.tenant}", "header X-User {user} optional", "drop header X-Wide"))
	g.Send("GET /", key, "X-Org: a", "X-Org: b", "X_Org: c", "X.User: d", "X-Wide: e", "Connection: x-org, X-Other").
		WantForwarded("X-Org: acme", "X_Org", "X.User", "X-User", "X-Wide", "Connection: X-Other")

	r := gatetest.BodyRequest("POST /", "body", key)
	r.Trailer = http.Header{"X-Org": nil, "X-Sum": nil}
	g.Upstream = func(_ http.ResponseWriter, got *http.Request) {
		r.Trailer["X_wide"] = []string{"late"}
		if _, _ = io.ReadAll(got.Body); len(got.Trailer) != 1 {
			t.Errorf("the trailers are %q", got.Trailer)
		}
	}
	g.Do(r).Want(gatetest.Passed)
}

func TestValues(t *testing.T) {
	const no = "403"
	g, _ := start(t, pinned("/query", "", "query v {claim.v}"), pinned("/header", "", "header V {claim.v}"), pinned("/json", "", "json v {claim.v}"),
		pinned("/around", "", `json v {t="{claim.v}"}`), pinned("/optional", "", "query v {claim.v} optional"))
	for claim, want := range map[string][5]string{
		`"a.B_1-@"`:            {"v=a.B_1-%40", "a.B_1-@", `{"v":"a.B_1-@"}`, `{"v":"{t=\"a.B_1-@\"}"}`, "v=a.B_1-%40"},
		`"é &\"\n{env.HOME}"`:  {"v=%C3%A9%20%26%22%0A%7Benv.HOME%7D", `%C3%A9 &"%0A{env.HOME}`, `{"v":"\u00e9 &\"\n{env.HOME}"}`, no, "v=%C3%A9%20%26%22%0A%7Benv.HOME%7D"},
		`".."`:                 {"v=..", "..", `{"v":".."}`, no, "v=.."},
		`12345678901234567891`: {"v=12345678901234567891", "12345678901234567891", `{"v":12345678901234567891}`, `{"v":"{t=\"12345678901234567891\"}"}`, "v=12345678901234567891"},
		`false`:                {"v=false", "false", `{"v":false}`, `{"v":"{t=\"false\"}"}`, "v=false"},
		"[\"a\",\n1]":          {no, no, `{"v":["a",1]}`, no, no},
		`{"a":1}`:              {no, no, `{"v":{"a":1}}`, no, no},
		`"\ud800"`:             {no, no, no, no, no},
		`""`:                   {no, no, no, no, ""},
		`null`:                 {no, no, no, no, ""},
		`[]`:                   {no, no, no, no, ""},
	} {
		token := gatetest.Bearer(g.Token(testkit.Claims{"v": json.RawMessage(claim)}))
		for i, path := range []string{"/query", "/header", "/json", "/around", "/optional"} {
			o, got := g.Do(gatetest.BodyRequest("POST "+path, "{}", token, gatetest.AsJSON)), no
			if r := o.Forwarded; r == nil {
				o.Want(gatetest.Forbidden)
			} else if got = r.URL.RawQuery + r.Header.Get("V"); i == 2 || i == 3 {
				got = bodyOf(r)
			}
			if got != want[i] {
				t.Errorf("%s at %s: got %s, want %s", claim, path, got, want[i])
			}
		}
	}
}

func TestAKeysClaimsAreReadAsATokens(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("/:tenant", `"require":[{"claim":"tenant","values":[":tenant"]}]`))
	settings.APIKeys[0].Claims = map[string]config.Claim{"tenant": {Values: []string{"acme"}}, "teams": {Values: []string{"a", "b"}}}
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Teams", Claim: "teams"}}
	g := gatetest.Start(t, settings)
	g.Send("GET /acme", gatetest.Bearer(gatetest.PipelineKey)).WantForwarded("X-Teams: a,b")
	g.Send("GET /other", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Forbidden)
	g.Send("GET /acme", gatetest.Bearer(gatetest.ReportsKey)).Want(gatetest.Forbidden)
}

func TestWithoutACaller(t *testing.T) {
	settings := gatetest.Usual(t,
		pinned("/public", gatetest.Public, "query db shared", "query user {user} optional"),
		pinned("/optional", `"optional":true`, "query user {user}"),
	)
	settings.CORS = &config.CORS{Upstream: true}
	g := gatetest.Start(t, settings)
	wantQuery(g.Send("GET /public?db=1&user=2", gatetest.Bearer(g.Token(nil))), "db=shared")
	g.Send("GET /optional").Want(gatetest.Forbidden)
	wantQuery(g.Send("OPTIONS /optional?user=1&a", "Origin: https://app.test", "Access-Control-Request-Method: GET"), "a")
}

func TestNoOtherMethodOrSpellingEscapesAPin(t *testing.T) {
	g, key := start(t, pinned("POST /write", "", "query db {claim.tenant}"), pinned("/open/collect", gatetest.Public, "drop query db"),
		gatetest.Route("/open/*", gatetest.Public))
	g.Send("PUT /write?db=1", key).Want(gatetest.Forbidden)
	wantQuery(g.Send("POST /WRITE/?db=1", key), "db=acme")
	for _, path := range []string{"/open/Collect", "/open/collect/", "/open/collect%20", "/open/%63ollect"} {
		if o := g.Send("GET " + path + "?db=1"); o.Forwarded != nil && o.Forwarded.URL.RawQuery != "" {
			t.Errorf("%s escapes the drop", path)
		}
	}
}

func TestReportOnlyChangesNothing(t *testing.T) {
	g, key := start(t, pinned("/*", `"report_only":true`, "query db {claim.tenant}", "header X-Org {claim.tenant}", "json db {claim.tenant}"))
	for _, caller := range []string{key, gatetest.Bearer(gatetest.ReportsKey)} {
		o := g.Do(gatetest.BodyRequest("POST /?db=1", "db=2", caller, gatetest.AsForm, "X-Org: 3")).WantForwarded("X-Org: 3")
		if wantQuery(o, "db=1"); bodyOf(o.Forwarded) != "db=2" {
			t.Error("the body is changed")
		}
	}
	g.WantMessages(1, "would be pinned")
	for _, want := range []string{"sets query db to acme", "needs {claim.tenant}, which for this caller is missing"} {
		if logged := fmt.Sprint(g.Logs.All()[len(g.Logs.All())-2].ContextMap(), g.Logs.All()); !strings.Contains(logged, want) {
			t.Errorf("the log has %s, want %q", logged, want)
		}
	}
}
