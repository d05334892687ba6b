package credentials_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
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
