package jwt_test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestOnlyNamedClaimsAreOpened(t *testing.T) {
	settings := gatetest.Rotating(t, func(b *config.JWT) {
		b.JSONClaims = []string{"ns.inner", "ns", "groups"}
		b.UserClaims, b.ScopesClaims = []string{"ns.id"}, []string{"ns.inner.scope"}
		b.RolesClaims = []string{"ns.roles", "groups", "other.roles", "ns.closed.roles"}
		b.Require = []config.Rule{{Claim: "ns.roles", Values: []string{"editor"}}}
	})
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Id", Claim: "ns.id"}}
	settings.IdentityToken = &config.IdentityToken{Header: "X-Identity", Audience: "upstream"}
	g := gatetest.Start(t, settings)
	const ns = `{"id":9007199254740993, "roles":["editor"], "inner":"{\"scope\":\"a b\"}", "closed":"{\"roles\":[\"root\"]}"}`
	token := g.Token(testkit.Claims{"ns": ns, "groups": `["staff"]`, "other": `{"roles":["root"]}`})
	for range 3 {
		g.Advance(50 * time.Minute)
		o := g.Get(token).WantForwarded("X-Authgate-User: 9007199254740993", "X-Authgate-Roles: editor,staff", "X-Authgate-Scopes: a,b", "X-Id: 9007199254740993")
		if told := testkit.ClaimsOf(t, o.Forwarded.Header.Get("X-Identity")); told["sub"] != "9007199254740993" || told["scope"] != "a b" {
			t.Errorf("the identity token has %v", told)
		}
		if token = successorOf(o); testkit.ClaimsOf(t, token)["ns"] != ns {
			t.Fatalf("the successor has %v", testkit.ClaimsOf(t, token)["ns"])
		}
	}
	g.Get(g.Token(gatetest.ParseClaims(t, `"ns":{"roles":["editor"]}`))).Want(gatetest.Passed)
	g.Get(g.Token(testkit.Claims{"ns": `{"roles":["editor"]`})).Want(gatetest.Invalid)
}
