package authz_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const resourceMetadata = `resource_metadata="https://api.test/.well-known/oauth-protected-resource/mcp"`

func withResource(settings config.Gateway) config.Gateway {
	settings.Resources = []config.Resource{{URL: "https://api.test/mcp", Scopes: []string{"read", "list"}}}
	return settings
}

func TestA401UnderAResourceSaysWhereToGetAToken(t *testing.T) {
	const realm, pointer = `Bearer realm="authgate"`, `, scope="read list", ` + resourceMetadata
	settings := withResource(gatetest.Usual(t, gatetest.Route("/mcp/once", `"rate_limit":"1/h"`), gatetest.Route("/mcp/closed", gatetest.Deny)))
	g := gatetest.Start(t, settings)
	g.Send("POST /mcp").WantHeaders("WWW-Authenticate: " + realm + pointer)
	g.Send("POST /mcp", gatetest.Bearer(g.Token(testkit.Claims{"exp": 1}))).
		WantHeaders("WWW-Authenticate: " + realm + `, error="invalid_token", error_description="The token has expired."` + pointer)
	g.Send("POST /other").WantHeaders("WWW-Authenticate: " + realm)

	token := gatetest.Bearer(g.Token(nil))
	g.Send("POST /mcp/once", token).Want(gatetest.Passed) // the resource's scopes require nothing
	g.Send("POST /mcp/once", token).Want(gatetest.RateLimited).WantHeaders("WWW-Authenticate")
	g.Send("POST /mcp/closed", token).Want(gatetest.Forbidden).WantHeaders("WWW-Authenticate")

	settings.From = []config.From{{Header: "Authorization"}, {Basic: true, Challenge: true}}
	if got := g.Restart(settings).Send("POST /mcp").SentHeader().Values("WWW-Authenticate"); len(got) != 2 || got[0] != realm+pointer {
		t.Errorf("beside Basic, the challenges are %q", got)
	}
}

func TestA403NamesAllScopesThatTheRouteNeeds(t *testing.T) {
	const lacking = `WWW-Authenticate: Bearer realm="authgate", error="insufficient_scope", scope=`
	for _, row := range []struct{ rules, held, want string }{
		{`{"scopes":["a"]}`, "other", "a"},
		{`{"scopes":["a"]},{"scopes":["b"]},{"scopes":["c"]}`, "a", "a b c"},
		{`{"scopes":["a","b"]},{"scopes":["c"]}`, "b", "b c"},
		{`{"scopes":["a","b"]},{"scopes":["b","c"]}`, "", "a b c"},
		{`{"scopes":[":id"]},{"user":true}`, "", "42"},
		{`{"any":[{"roles":["staff"]},{"scopes":["a"]}]},{"scopes":["b"]}`, "", "b"},
		{`{"any":[{"roles":["admin"]},{"scopes":["a"]}]},{"scopes":["b"]}`, "", "a b"},
		{`{"roles":["admin"]},{"scopes":["b"]}`, "", ""},
	} {
		g := gatetest.Start(t, withResource(gatetest.Usual(t, gatetest.Route("/mcp/:id", `"require":[`+row.rules+`]`), gatetest.Route("/other", gatetest.Scope("a")))))
		token, want := gatetest.Bearer(g.Token(testkit.Claims{"scope": row.held, "roles": "staff"})), "WWW-Authenticate"
		if row.want != "" {
			want = lacking + `"` + row.want + `", ` + resourceMetadata
		}
		g.Send("POST /mcp/42", token).Want(gatetest.Forbidden).WantHeaders(want)
		g.Send("POST /other", gatetest.Bearer(g.Token(nil))).WantHeaders(lacking + `"a"`)
	}
}

func TestExplainKnowsAResourcesMetadata(t *testing.T) {
	settings := withResource(gatetest.Usual(t))
	e, err := authz.Explain(&settings, authz.Options{DataDir: t.TempDir()}, nil, gatetest.Request("GET /.well-known/oauth-protected-resource/mcp"))
	if err != nil || !e.Answered || len(e.Unchecked) > 0 || !strings.Contains(fmt.Sprint(e.Steps), "metadata here, to anyone") {
		t.Errorf("got %+v, %v", e, err)
	}
}
