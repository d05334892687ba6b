package endpoints_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestWhatEachCredentialOfAnAppOpens(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		settings := s.Apps(t)
		settings.Routes = append(settings.Routes,
			gatetest.Route("/kinds", `"allow": ["jwt", "api_key"]`),
			gatetest.Route("/user", `"allow": ["web", "web.secret"], "require": [{"user": true}]`),
			gatetest.Route("/enforced", `"allow": ["web", "web.secret"], "enforce_jwt": true`),
		)
		g := gatetest.Start(t, settings)
		anonymous := g.Upgrade(gatetest.Fields{"client_user_id": "alice"}).Issued()
		paths := []string{"/web", "/web/backend", "/shop", "/", "/kinds", "/user", "/enforced"}
		const no = gatetest.NotAccepted
		for _, row := range []struct {
			name, credential string
			verdicts         []string
		}{
			{"public token", gatetest.WebPublic, []string{gatetest.Invalid, gatetest.Invalid, gatetest.Invalid,
				gatetest.Invalid, gatetest.Invalid, gatetest.Invalid, gatetest.Invalid}},
			{"refresh token", anonymous.Refresh, []string{gatetest.Invalid, gatetest.Invalid, gatetest.Invalid,
				gatetest.Invalid, gatetest.Invalid, gatetest.Invalid, gatetest.Invalid}},
			{"anonymous", anonymous.Access, []string{gatetest.Passed, no, no, no, no, gatetest.Forbidden, gatetest.Passed}},
			{"vouched", g.Vouch(gatetest.Fields{"user_id": "alice"}).Issued().Access, []string{gatetest.Passed, no, no, no, no, gatetest.Passed, gatetest.Passed}},
			{"secret", gatetest.WebSecret, []string{no, gatetest.Passed, no, no, no, gatetest.Forbidden, gatetest.JWTRequired}},
			{"client credentials", g.ClientCredentials(nil).Issued().Access, []string{no, gatetest.Passed, no, no, no, gatetest.Forbidden, gatetest.JWTRequired}},
			{"outside JWT", g.Token(nil), []string{no, no, no, gatetest.Passed, gatetest.Passed, no, no}},
		} {
			for i, path := range paths {
				g.Send("GET "+path, gatetest.Bearer(row.credential)).Check(row.name, row.verdicts[i])
			}
		}
	})
}

func TestAccessTokenFollowsRFC9068(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	for user, tokens := range map[any]gatetest.Issued{nil: g.Upgrade(gatetest.Fields{"client_user_id": "me"}).Issued(), "bob": g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()} {
		got := jwt.MapClaims{}
		parsed, _, err := jwt.NewParser().ParseUnverified(tokens.Access, got)
		if err != nil || parsed.Header["typ"] != "at+jwt" || parsed.Header["alg"] != "ES256" || parsed.Header["kid"] == nil {
			t.Fatalf("header %v, error %v", parsed, err)
		}
		want := testkit.Claims{}.With(testkit.Claims{
			"iss": "authgate", "aud": "web", "client_id": "web", "sub": user, "scope": "read write", "sid": got["sid"], "jti": got["jti"],
			"iat": float64(gatetest.Epoch.Unix()), "exp": float64(gatetest.Epoch.Add(time.Hour).Unix()),
		})
		if !reflect.DeepEqual(testkit.Claims(got), want) || got["sid"] == nil || got["jti"] == nil || tokens.Scope != "read write" {
			t.Errorf("got %v with scope %q, want %v", got, tokens.Scope, want)
		}
	}
}

func TestOnlyTheGatewaysKeyMakesAccessTokens(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.JWT[0].Issuers, settings.JWT[0].Audiences = []string{"*"}, []string{"*"}
	own := testkit.NamedKey(t, "ES256", "gateway")
	settings.Tokens.SigningKeyFiles = []string{gatetest.WriteFile(t, "", "own.pem", own.PrivatePEM)}
	g := gatetest.Start(t, settings)
	token := g.Upgrade(nil).Issued().Access
	same, header := testkit.ClaimsOf(t, token), testkit.Claims{"typ": "at+jwt"}

	g.Use(own.SignWithHeader(t, header, same)).Want(gatetest.Passed)
	g.Use(gatetest.Tampered(token)).Check("signature", gatetest.Invalid)
	g.Use(own.Sign(t, same)).Check("another typ", gatetest.Invalid)
	g.Use(own.SignWithHeader(t, header, same.With(testkit.Claims{"sid": "unknown"}))).Check("unknown session", gatetest.TokenRevoked)
	g.Get(gatetest.UsualKey(t).SignWithHeader(t, header, same)).Check("a block for any issuer", gatetest.Invalid)

	g.RevokeToken(gatetest.UsualKey(t).SignWithHeader(t, header, same)).Want(gatetest.Answered)
	g.RevokeToken(own.Sign(t, same)).Want(gatetest.Answered)
	g.RevokeToken(own.SignWithHeader(t, header, same.With(testkit.Claims{"iss": "another"}))).Want(gatetest.Answered)
	g.Use(token).Want(gatetest.Passed)
}

func TestChosenUserIsNeverTheUser(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Chosen", Claim: "client_user_id"}, {Header: "X-Sub", Claim: "sub"}}
	settings.Routes = append(settings.Routes, gatetest.Route("/chosen", `"allow": ["web"], "require": [{"claim": "client_user_id"}]`))
	g := gatetest.Start(t, settings)
	token := g.Upgrade(gatetest.Fields{"client_user_id": "alice", "sub": "alice", "unknown": []int{1}}).Issued().Access
	g.Use(token).WantForwarded("X-Authgate-Method: token", "X-Authgate-Source: web", "X-Authgate-Client-User: alice", "X-Authgate-User", "X-Chosen", "X-Sub")
	g.Send("GET /chosen", gatetest.Bearer(token)).Want(gatetest.Forbidden)
}

func TestVouchingNeedsThatAppsSecret(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	others := map[string]string{
		"a wrong secret": gatetest.WebSecret + "x", "another app's": gatetest.ShopSecret, "an API key": gatetest.PipelineKey, "the public token": gatetest.WebPublic,
		"an access token": g.Upgrade(nil).Issued().Access, "a token for the secret": g.ClientCredentials(nil).Issued().Access, "a JWT": g.Token(nil),
	}
	for name, value := range (gatetest.Fields{"user_id": "bob", "roles": []string{"admin"}, "claims": gatetest.Fields{"org": 1}, "client_ip": "192.0.2.9", "user_agent": "x"}) {
		g.Upgrade(gatetest.Fields{name: value}).Check(name, gatetest.Missing)
		g.Upgrade(gatetest.Fields{name: value}, gatetest.Bearer(gatetest.WebSecret)).Check(name, gatetest.Answered)
		for other, credential := range others {
			g.Upgrade(gatetest.Fields{name: value}, gatetest.Bearer(credential)).Check(name+" with "+other, gatetest.Invalid)
		}
	}
	for other, credential := range others {
		g.Use(g.Upgrade(nil, gatetest.Bearer(credential)).Issued().Access).Check("anonymous beside "+other, gatetest.Passed)
	}
	g.Call("upgrade", gatetest.Fields{}, gatetest.Bearer(gatetest.PipelineKey)).Check("no app at all", gatetest.Invalid)
	g.Upgrade(gatetest.Fields{"public_token": "unknown"}).Check("unknown public token", gatetest.Invalid)
	g.Upgrade(gatetest.Fields{"public_token": gatetest.WebSecret}).Check("the secret as public token", gatetest.Invalid)
	g.Vouch(gatetest.Fields{"public_token": "unknown"}).Check("unknown public token with a secret", gatetest.Invalid)
}

func TestSecretComesFromTheCredentialSourcesButNoCookie(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.From = []config.From{{Header: "Authentication"}, {Cookie: "key"}}
	g := gatetest.Start(t, settings)
	g.Call("upgrade", gatetest.Fields{"user_id": "bob"}, "Authentication: Bearer "+gatetest.ShopSecret).Want(gatetest.Answered)
	g.Call("upgrade", gatetest.Fields{"user_id": "bob"}, "Cookie: key="+gatetest.ShopSecret).Want(gatetest.Missing)
	g.Call("upgrade", gatetest.Fields{"user_id": "bob"}, gatetest.Bearer(gatetest.ShopSecret)).Want(gatetest.Missing)
}

func TestVouchedUserLastsThroughRenewalsAndChildren(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		settings := s.Apps(t)
		settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Org", Claim: "org.id"}}
		g := gatetest.Start(t, settings)
		want := []string{"X-Authgate-User: bob", "X-Authgate-Roles: admin,editor", "X-Org: 9007199254740993"}
		tokens := g.Vouch(gatetest.Fields{"user_id": "bob", "roles": []string{"admin", "editor"}, "claims": json.RawMessage(`{"org":{"id":9007199254740993}}`)}).Issued()
		g.Use(tokens.Access).WantForwarded(want...)
		more := gatetest.Fields{"user_id": "eve", "roles": []string{"root"}, "claims": gatetest.Fields{"org": gatetest.Fields{"id": 1}}}
		tokens = g.Renew(tokens, more).Issued()
		g.Use(tokens.Access).WantForwarded(want...)
		g.Use(g.Child(tokens, more).Issued().Access).WantForwarded(want...)

		form := `user_id=bob&roles=admin&roles=editor&claims={"org":{"id":9007199254740993}}`
		g.Use(g.Do(gatetest.BodyRequest("POST /auth/upgrade", form, gatetest.AsForm, gatetest.Bearer(gatetest.WebSecret))).Issued().Access).WantForwarded(want...)
	})
}

func TestClaimsCannotSetRegisteredOnes(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	for name := range strings.FieldsSeq(`iss sub aud exp nbf iat jti sid client_id client_user_id scope scp roles authgate cnf act azp SUB \u0073ub ſub`) {
		g.Vouch(gatetest.Fields{"user_id": "bob", "claims": json.RawMessage(`{"` + name + `": "x"}`)}).Check(name, gatetest.BadRequest)
	}
}

func TestAccessTokenEndsAtTheEarliestLimit(t *testing.T) {
	for name, row := range map[string]struct {
		change func(*config.App)
		asked  any
		want   time.Duration
	}{
		"default":    {func(app *config.App) { app.Lifetime, app.MaxSession = 0, 0 }, nil, 24 * time.Hour},
		"expires_in": {func(*config.App) {}, 1, time.Second},
		"lifetime":   {func(*config.App) {}, 1<<31 - 1, time.Hour},
		"session":    {func(app *config.App) { app.MaxSession = config.Duration(time.Minute) }, 600, time.Minute},
		"licence":    {func(app *config.App) { app.Expires = config.Time(gatetest.Epoch.Add(2 * time.Minute)) }, 600, 2 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
				g := gatetest.Start(t, s.Apps(t, row.change))
				known, unseen := g.Upgrade(gatetest.Fields{"expires_in": row.asked}).Lasting(row.want), g.Upgrade(gatetest.Fields{"expires_in": row.asked}).Issued()
				g.Advance(row.want - time.Nanosecond)
				g.Use(known.Access).Want(gatetest.Passed)
				g.Advance(time.Nanosecond)
				g.Use(known.Access).Want(gatetest.Expired)
				g.Use(unseen.Access).Want(gatetest.Expired)
			})
		})
	}
}

func TestNothingOfAnExpiredAppWorks(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t, func(app *config.App) { app.Expires = config.Time(gatetest.Epoch.Add(time.Minute)) }))
		tokens, backend := g.Upgrade(nil).Issued(), g.ClientCredentials(nil).Issued()
		g.Send("GET /web/backend", gatetest.Bearer(gatetest.WebSecret)).Want(gatetest.Passed)
		g.Advance(time.Minute)
		g.Upgrade(nil).Check("upgrade", gatetest.AppExpired)
		g.Vouch(gatetest.Fields{"user_id": "bob"}).Check("vouch", gatetest.AppExpired)
		g.Renew(tokens, nil).Check("renew", gatetest.Expired)
		g.Child(tokens, nil).Check("child", gatetest.Expired)
		g.Send("GET /web/backend", gatetest.Bearer(gatetest.WebSecret)).Check("secret", gatetest.AppExpired)
		g.Send("GET /web/backend", gatetest.Bearer(backend.Access)).Check("the secret's token", gatetest.Expired)
		g.ClientCredentials(nil).Check("client credentials", gatetest.InvalidClient)
		g.Exchange(g.Token(nil), nil).Check("exchange", gatetest.InvalidClient)
		g.Upgrade(gatetest.Fields{"public_token": gatetest.ShopPublic}).Check("another app", gatetest.Answered)
	})
}

func TestAnonymousSessionsAreLimitedPerAddress(t *testing.T) {
	const limited = "429 rate_limited"
	settings := gatetest.FileStorage(t).Apps(t, func(app *config.App) { app.RateLimit = &config.Rate{Count: 2, Period: config.Duration(time.Minute)} })
	g := gatetest.Start(t, settings)
	tokens := g.Upgrade(nil, gatetest.Peer("2001:db8::1")).Issued()
	g.Upgrade(nil, gatetest.Peer("2001:db8::2")).Want(gatetest.Answered)
	g.Upgrade(nil, gatetest.Peer("2001:db8::3")).Want(limited).WantHeaders("Retry-After: 30")
	g.Upgrade(nil, gatetest.Peer("2001:db8::3"), gatetest.Bearer(gatetest.ShopSecret), "X-Forwarded-For: 192.0.2.7").Want(limited)
	g.Upgrade(nil, gatetest.Peer("2001:db8:0:1::1")).Check("another network", gatetest.Answered)
	g.Upgrade(gatetest.Fields{"public_token": gatetest.ShopPublic}, gatetest.Peer("2001:db8::1")).Check("another app", gatetest.Answered)
	g.Vouch(gatetest.Fields{"user_id": "bob"}, gatetest.Peer("2001:db8::1")).Check("the backend", gatetest.Answered)
	g.Renew(tokens, nil, gatetest.Peer("2001:db8::1")).Check("a renewal", gatetest.Answered)

	g = g.ReloadWith(settings)
	g.Upgrade(nil, gatetest.Peer("2001:db8::1")).Want(limited)
	g.Advance(30 * time.Second)
	g.Upgrade(nil, gatetest.Peer("2001:db8::1")).Want(gatetest.Answered)
	g.Upgrade(nil, gatetest.Peer("2001:db8::1")).Want(limited)
}

func TestVerifyDescribesAnyCredential(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t, gatetest.BoundTo("ip")))
	vouched := g.Vouch(gatetest.Fields{"user_id": "bob", "roles": []string{"admin"}}).Issued().Access
	rows := map[string]string{
		vouched: `{"method":"token","source":"web","user":"bob","roles":["admin"],"scopes":["read","write"],"expires_in":3540}`,
		g.Upgrade(gatetest.Fields{"client_user_id": "me"}).Issued().Access: `{"method":"token","source":"web","roles":[],"scopes":["read","write"],"expires_in":3540}`,
		g.Token(nil):        `{"method":"jwt","source":"default","user":"alice","roles":[],"scopes":[],"expires_in":3540}`,
		gatetest.ReportsKey: `{"method":"api_key","source":"reports","roles":["reader"],"scopes":["read"]}`,
		gatetest.WebSecret:  `{"method":"api_key","source":"web.secret","roles":[],"scopes":["read","write"]}`,
	}
	g.Advance(time.Minute)
	for credential, want := range rows {
		o := g.Send("GET /auth/verify", gatetest.Bearer(credential)).Want(gatetest.Answered)
		o.WantHeaders("Cache-Control: no-store")
		if got := strings.TrimSpace(o.Body.String()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	g.Send("GET /auth/verify").Want(gatetest.Missing)
	g.Send("GET /auth/verify", gatetest.Bearer(gatetest.WebPublic)).Want(gatetest.Invalid)
	g.Do(gatetest.BodyRequest("GET /auth/verify", "", gatetest.Bearer(vouched), gatetest.Peer("192.0.2.99"))).Want(gatetest.Mismatch)
	g.RevokeToken(vouched).Want(gatetest.Answered)
	g.Send("GET /auth/verify", gatetest.Bearer(vouched)).Want(gatetest.TokenRevoked)
}
