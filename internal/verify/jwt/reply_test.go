package jwt_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/verify/jwt"
)

func TestWhichRepliesPass(t *testing.T) {
	const passed, invalid, wrongAudience = gatetest.Passed, gatetest.Invalid, "401 wrong_audience"
	type fields = gatetest.Fields
	now, p := gatetest.Epoch.Unix(), gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) {
		b.Issuers, b.Leeway = append(b.Issuers, "second"), new(config.Duration(time.Minute))
		b.Require = []config.Rule{{User: true}}
		// These are for JWTs alone.
		b.Algorithms, b.TokenHeaders = []string{"ES256"}, []config.TokenHeader{{Name: "typ", Values: []string{"at+jwt"}}}
	}))
	for verdict, rows := range map[string][]fields{
		passed: {
			nil, {"iss": testkit.Issuer}, {"iss": "second"}, {"aud": []string{"other", testkit.Audience}},
			{"exp": now + 1}, {"nbf": now + 60}, {"nbf": 0}, {"iat": nil},
			{"token_type": nil}, {"token_type": "bearer"}, {"token_type": "access_token"}, {"token_use": "access"},
			{"token_type": "urn:ietf:params:oauth:token-type:access_token"}, {"typ": "JWT"}, {"purpose": "billing"},
		},
		invalid: {
			{"active": false}, {"active": "true"}, {"active": 1}, {"active": []bool{true}},
			{"iss": "https://other.test/"}, {"iss": ""}, {"iss": 5}, {"sub": nil}, {"exp": "soon"}, {"nbf": true},
			{"token_type": "refresh_token"}, {"token_type": "N_A"}, {"token_type": []string{"refresh_token"}},
			{"token_use": "refresh_token"}, {"token_use": "id"}, {"typ": "Refresh"}, {"typ": "Offline"}, {"typ": "ID"}, {"purpose": "refresh_token"},
		},
		wrongAudience:             {{"aud": nil}, {"aud": "other"}, {"aud": []string{}}, {"aud": nil, "client_id": testkit.Audience}},
		gatetest.Expired:          {{"exp": now}, {"exp": now - 1}, {"exp": 0}, {"exp": now - 3600}},
		"401 token_not_yet_valid": {{"nbf": now + 61}},
	} {
		for _, changes := range rows {
			token := p.Issue(changes)
			for range 2 {
				g.Get(token).Check(fmt.Sprint(changes), verdict)
			}
			p.WantAsked(token)
		}
	}
}

func TestWithAnyAudienceAReplyMustNameAnAccessToken(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Audiences = []string{"*"} }))
	for members, verdict := range map[string]string{
		`"token_type":"Bearer"`: gatetest.Passed, `"token_use":"access_token"`: gatetest.Passed, `"typ":"Bearer"`: gatetest.Passed,
		`"purpose":"access_token"`: gatetest.Passed, `"token_type":"Bearer","aud":"other"`: gatetest.Passed,
		``: gatetest.Invalid, `"typ":"JWT"`: gatetest.Invalid, `"token_type":""`: gatetest.Invalid, `"aud":"other"`: gatetest.Invalid,
	} {
		changes := gatetest.Fields{"aud": nil, "token_type": nil}
		maps.Copy(changes, gatetest.ParseClaims(t, members))
		g.Get(p.Issue(changes)).Check(members, verdict)
	}
}

func TestClaimOptionsApplyToAReply(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	settings := p.Serving(gatetest.Usual(t), func(b *config.JWT) {
		b.JSONClaims, b.UserClaims, b.RolesClaims, b.ScopesClaims = []string{"ext"}, []string{"username"}, []string{"ext.groups"}, []string{"may"}
	})
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Tenant", Claim: "ext.tenant"}}
	token := p.Issue(gatetest.Fields{"username": "bob", "ext": `{"groups":["staff"],"tenant":"acme"}`, "may": "read", "scope": "admin", "roles": "admin"})
	gatetest.Start(t, settings).Get(token).WantForwarded(
		"X-Authgate-Method: opaque", "X-Authgate-Source: default", "X-Authgate-User: bob", "X-Authgate-Roles: staff", "X-Authgate-Scopes: read", "X-Tenant: acme")
}

func TestTheGatewaysNotesInAReplyHaveNoEffect(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.RotatingApps(gatetest.FileStorage(t).Apps(t))))
	parent := g.Token(testkit.Claims{"exp": g.Now().Add(time.Minute).Unix()})
	successor, err := jwt.Parse(g.Call("rotate", nil, gatetest.Bearer(parent)).Issued().Access)
	if err != nil || successor.Ours == "" {
		t.Fatalf("the successor has no notes: %v", err)
	}
	// The notes name the parent's chain.
	token := p.Issue(gatetest.Fields{"authgate": json.RawMessage(successor.Ours)})
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": parent}, g)
	g.Get(token).WantForwarded("X-Authgate-Method: opaque")
	g.Use(token).Want(gatetest.NotAccepted)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": token}, g)
	g.Get(token).Want(gatetest.TokenRevoked)
	g.Get(p.Issue(gatetest.Fields{"authgate": "text"})).Want(gatetest.Passed)
}
