package authz_test

import (
	"encoding/json"
	"testing"
)

func parseClaims(t testing.TB, members string) claims {
	var raw map[string]json.RawMessage
	if err := json.Unmarshal([]byte("{"+members+"}"), &raw); err != nil {
		t.Fatal(err)
	}
	parsed := claims{}
	for name, value := range raw {
		parsed[name] = value
	}
	return parsed
}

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
		g := start(t, usual(t, route("/teams/:id/*", `"require":[`+row.rules+`]`)))
		for want, list := range map[string][]string{passed: row.pass, forbidden: row.refuse} {
			for _, members := range list {
				g.send("GET /teams/42/x", bearer(g.token(parseClaims(t, members)))).check(row.rules+" on "+members, want)
			}
		}
	}
}

func TestRulesActOnKnownCredentials(t *testing.T) {
	g := start(t, usual(t, route("/teams/:id/*", `"require":[{"claim":"teams","values":[":id"]}]`),
		route("/read", scope("read")), route("/me", `"require":[{"user":true}]`)))
	token := bearer(g.token(claims{"teams": []string{"red", "é x"}}))
	for range 2 {
		g.send("GET /TEAMS/red/", token).want(passed)
		g.send("GET /teams/%C3%A9%20x", token).want(passed)
		g.send("GET /teams/RED", token).want(forbidden)
		g.send("GET /teams/blue/red", token).want(forbidden).wantHeaders("WWW-Authenticate")
		g.send("GET /read", token).want(forbidden).wantHeaders(`WWW-Authenticate: Bearer realm="authgate", error="insufficient_scope", scope="read"`)
		g.send("GET /read", bearer(reportsKey)).want(passed)
		g.send("GET /read", bearer(pipelineKey)).want(forbidden)
		g.send("GET /me", bearer(reportsKey)).want(forbidden)
		g.send("GET /teams/red", bearer(reportsKey)).want(forbidden)
	}
}

func TestNamedClaimsReplaceTheDefaults(t *testing.T) {
	settings := usual(t)
	block := &settings.JWT[0]
	block.UserClaims, block.RolesClaims, block.ScopesClaims = []string{"email", "id"}, []string{"realm.roles", "groups"}, []string{"permissions"}
	g := start(t, settings)
	g.get(g.token(parseClaims(t, `"email":"","id":1e3,"realm":{"roles":["a","b"]},"groups":["b","c"],"roles":["root"],"scope":"all"`))).
		wantForwarded("X-Authgate-User: 1000", "X-Authgate-Roles: a,b,c", "X-Authgate-Scopes")
}
