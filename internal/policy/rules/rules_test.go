package rules_test

import (
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestRules(t *testing.T) {
	for _, row := range []struct {
		rules        string
		pass, refuse []string
	}{
		{`{"user":true}`, []string{`"sub":7`}, []string{`"sub":""`, `"sub":null`, `"sub":true`, `"sub":["a"]`}},
		{`{"roles":["a","b"]}`,
			[]string{`"roles":["x","b"]`, `"role":"a"`, `"roles":{"a":{"org":"x"}}`},
			[]string{``, `"roles":"A"`, `"roles":"a b"`, `"roles":"a,b"`, `"roles":[["a"]]`, `"roles":{"a":false,"b":null,"x":"a"}`, `"scope":"a"`}},
		{`{"scopes":["read"]}`, []string{`"scope":"x  read"`, `"scp":["read"]`}, []string{`"scope":"read:all"`, `"scope":"x,read"`, `"roles":"read"`}},
		{`{"claim":"x"}`, []string{`"x":0`, `"x":{}`}, []string{``, `"x":null`, `"X":1`}},
		{`{"claim":"x","values":["true"]}`, []string{`"x":true`, `"x":"true"`}, []string{`"x":false`, `"x":1`}},
		{`{"claim":"x","values":["9007199254740993"]}`, []string{`"x":[9007199254740993]`, `"x":9.007199254740993e15`}, []string{`"x":9007199254740992`}},
		{`{"claim":"a.b.c","values":["v"]}`,
			[]string{`"a":{"b":{"c":"v"}}`, `"a.b":{"c":"v"}`, `"a":{"b.c":"v"}`, `"a.b.c":"v","a":{"b":{"c":"w"}}`},
			[]string{`"a.b.c":"w","a":{"b":{"c":"v"}}`, `"a":[{"b":{"c":"v"}}]`, `"a":"{\"b\":{\"c\":\"v\"}}"`}},
		{`{"claim":"https://example.com/roles","values":["v"]}`, []string{`"https://example.com/roles":["v"]`}, []string{`"roles":["v"]`}},
		{`{"claim":"a*"}`, []string{`"a*":1`}, []string{`"ab":1`}},
		{`{"roles":["a"]},{"scopes":["b"]}`, []string{`"role":"a","scope":"b"`}, []string{`"role":"a"`, `"scope":"b"`}},
		{`{"any":[{"roles":["Admin"]},{"claim":"teams","values":[":id"]}]}`,
			[]string{`"role":"Admin"`, `"teams":[41,42]`, `"teams":{"42":"owner"}`},
			[]string{``, `"teams":[4,420]`, `"teams":":id"`, `"teams":"x"`}},
	} {
		g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/teams/:id/*", `"require":[`+row.rules+`]`)))
		for want, list := range map[string][]string{gatetest.Passed: row.pass, gatetest.Forbidden: row.refuse} {
			for _, members := range list {
				g.Send("GET /teams/42/x", gatetest.Bearer(g.Token(gatetest.ParseClaims(t, members)))).Check(row.rules+" on "+members, want)
			}
		}
	}
}

func TestRulesActOnKnownCredentials(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/teams/:id/*", `"require":[{"claim":"teams","values":[":id"]}]`),
		gatetest.Route("/read", gatetest.Scope("read")), gatetest.Route("/me", `"require":[{"user":true}]`)))
	token := gatetest.Bearer(g.Token(testkit.Claims{"teams": []string{"red", "é x"}}))
	for range 2 {
		g.Send("GET /TEAMS/red/", token).Want(gatetest.Passed)
		g.Send("GET /teams/%C3%A9%20x", token).Want(gatetest.Passed)
		g.Send("GET /teams/RED", token).Want(gatetest.Forbidden)
		g.Send("GET /teams/blue/red", token).Want(gatetest.Forbidden).WantHeaders("WWW-Authenticate")
		g.Send("GET /read", token).Want(gatetest.Forbidden).WantHeaders(`WWW-Authenticate: Bearer realm="authgate", error="insufficient_scope", scope="read"`)
		g.Send("GET /read", gatetest.Bearer(gatetest.ReportsKey)).Want(gatetest.Passed)
		g.Send("GET /read", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Forbidden)
		g.Send("GET /me", gatetest.Bearer(gatetest.ReportsKey)).Want(gatetest.Forbidden)
		g.Send("GET /teams/red", gatetest.Bearer(gatetest.ReportsKey)).Want(gatetest.Forbidden)
	}
}

func TestNamedClaimsReplaceTheDefaults(t *testing.T) {
	settings := gatetest.Usual(t)
	block := &settings.JWT[0]
	block.UserClaims, block.RolesClaims, block.ScopesClaims = []string{"email", "id"}, []string{"realm.roles", "groups"}, []string{"permissions"}
	g := gatetest.Start(t, settings)
	g.Get(g.Token(gatetest.ParseClaims(t, `"email":"","id":1e3,"realm":{"roles":["a","b"]},"groups":["b","c"],"roles":["root"],"scope":"all"`))).
		WantForwarded("X-Authgate-User: 1000", "X-Authgate-Roles: a,b,c", "X-Authgate-Scopes")
}
