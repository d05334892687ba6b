package authz_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

func TestWhatEachCredentialOfAnAppOpens(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		settings := s.apps(t)
		settings.Routes = append(settings.Routes,
			route("/kinds", `"allow": ["jwt", "api_key"]`),
			route("/user", `"allow": ["web", "web.secret"], "require": [{"user": true}]`),
			route("/enforced", `"allow": ["web", "web.secret"], "enforce_jwt": true`),
		)
		g := start(t, settings)
		anonymous := g.upgrade(fields{"client_user_id": "alice"}).issued()
		paths := []string{"/web", "/web/backend", "/shop", "/", "/kinds", "/user", "/enforced"}
		const no = notAccepted
		for _, row := range []struct {
			name, credential string
			verdicts         []string
		}{
			{"public token", webPublic, []string{invalid, invalid, invalid, invalid, invalid, invalid, invalid}},
			{"refresh token", anonymous.Refresh, []string{invalid, invalid, invalid, invalid, invalid, invalid, invalid}},
			{"anonymous", anonymous.Access, []string{passed, no, no, no, no, forbidden, passed}},
			{"vouched", g.vouch(fields{"user_id": "alice"}).issued().Access, []string{passed, no, no, no, no, passed, passed}},
			{"secret", webSecret, []string{no, passed, no, no, no, forbidden, jwtRequired}},
			{"client credentials", g.clientCredentials(nil).issued().Access, []string{no, passed, no, no, no, forbidden, jwtRequired}},
			{"outside JWT", g.token(nil), []string{no, no, no, passed, passed, no, no}},
		} {
			for i, path := range paths {
				g.send("GET "+path, bearer(row.credential)).check(row.name, row.verdicts[i])
			}
		}
	})
}

func TestAccessTokenFollowsRFC9068(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	for user, tokens := range map[any]issued{nil: g.upgrade(fields{"client_user_id": "me"}).issued(), "bob": g.vouch(fields{"user_id": "bob"}).issued()} {
		got := jwt.MapClaims{}
		parsed, _, err := jwt.NewParser().ParseUnverified(tokens.Access, got)
		if err != nil || parsed.Header["typ"] != "at+jwt" || parsed.Header["alg"] != "ES256" || parsed.Header["kid"] == nil {
			t.Fatalf("header %v, error %v", parsed, err)
		}
		want := claims{}.With(claims{
			"iss": "authgate", "aud": "web", "client_id": "web", "sub": user, "scope": "read write", "sid": got["sid"], "jti": got["jti"],
			"iat": float64(epoch.Unix()), "exp": float64(epoch.Add(time.Hour).Unix()),
		})
		if !reflect.DeepEqual(claims(got), want) || got["sid"] == nil || got["jti"] == nil || tokens.Scope != "read write" {
			t.Errorf("got %v with scope %q, want %v", got, tokens.Scope, want)
		}
	}
}

func TestOnlyTheGatewaysKeyMakesAccessTokens(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.JWT[0].Issuers, settings.JWT[0].Audiences = []string{"*"}, []string{"*"}
	own := testkit.NamedKey(t, "ES256", "gateway")
	settings.Tokens.SigningKeyFiles = []string{writeFile(t, "", "own.pem", own.PrivatePEM)}
	g := start(t, settings)
	token := g.upgrade(nil).issued().Access
	same, header := testkit.ClaimsOf(t, token), claims{"typ": "at+jwt"}

	g.use(own.SignWithHeader(t, header, same)).want(passed)
	g.use(tampered(token)).check("signature", invalid)
	g.use(own.Sign(t, same)).check("another typ", invalid)
	g.use(own.SignWithHeader(t, header, same.With(claims{"sid": "unknown"}))).check("unknown session", tokenRevoked)
	g.get(usualKey(t).SignWithHeader(t, header, same)).check("a block for any issuer", invalid)

	g.revokeToken(usualKey(t).SignWithHeader(t, header, same)).want(answered)
	g.revokeToken(own.Sign(t, same)).want(answered)
	g.revokeToken(own.SignWithHeader(t, header, same.With(claims{"iss": "another"}))).want(answered)
	g.use(token).want(passed)
}

func TestChosenUserIsNeverTheUser(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Chosen", Claim: "client_user_id"}, {Header: "X-Sub", Claim: "sub"}}
	settings.Routes = append(settings.Routes, route("/chosen", `"allow": ["web"], "require": [{"claim": "client_user_id"}]`))
	g := start(t, settings)
	token := g.upgrade(fields{"client_user_id": "alice", "sub": "alice", "unknown": []int{1}}).issued().Access
	g.use(token).wantForwarded("X-Authgate-Method: token", "X-Authgate-Source: web", "X-Authgate-Client-User: alice", "X-Authgate-User", "X-Chosen", "X-Sub")
	g.send("GET /chosen", bearer(token)).want(forbidden)
}

func TestVouchingNeedsThatAppsSecret(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	others := map[string]string{
		"a wrong secret": webSecret + "x", "another app's": shopSecret, "an API key": pipelineKey, "the public token": webPublic,
		"an access token": g.upgrade(nil).issued().Access, "a token for the secret": g.clientCredentials(nil).issued().Access, "a JWT": g.token(nil),
	}
	for name, value := range (fields{"user_id": "bob", "roles": []string{"admin"}, "claims": fields{"org": 1}, "client_ip": "192.0.2.9", "user_agent": "x"}) {
		g.upgrade(fields{name: value}).check(name, missing)
		g.upgrade(fields{name: value}, bearer(webSecret)).check(name, answered)
		for other, credential := range others {
			g.upgrade(fields{name: value}, bearer(credential)).check(name+" with "+other, invalid)
		}
	}
	for other, credential := range others {
		g.use(g.upgrade(nil, bearer(credential)).issued().Access).check("anonymous beside "+other, passed)
	}
	g.call("upgrade", fields{}, bearer(pipelineKey)).check("no app at all", invalid)
	g.upgrade(fields{"public_token": "unknown"}).check("unknown public token", invalid)
	g.upgrade(fields{"public_token": webSecret}).check("the secret as public token", invalid)
	g.vouch(fields{"public_token": "unknown"}).check("unknown public token with a secret", invalid)
}

func TestSecretComesFromTheCredentialSourcesButNoCookie(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.From = []config.From{{Header: "Authentication"}, {Cookie: "key"}}
	g := start(t, settings)
	g.call("upgrade", fields{"user_id": "bob"}, "Authentication: Bearer "+shopSecret).want(answered)
	g.call("upgrade", fields{"user_id": "bob"}, "Cookie: key="+shopSecret).want(missing)
	g.call("upgrade", fields{"user_id": "bob"}, bearer(shopSecret)).want(missing)
}

func TestVouchedUserLastsThroughRenewalsAndChildren(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		settings := s.apps(t)
		settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Org", Claim: "org.id"}}
		g := start(t, settings)
		want := []string{"X-Authgate-User: bob", "X-Authgate-Roles: admin,editor", "X-Org: 9007199254740993"}
		tokens := g.vouch(fields{"user_id": "bob", "roles": []string{"admin", "editor"}, "claims": json.RawMessage(`{"org":{"id":9007199254740993}}`)}).issued()
		g.use(tokens.Access).wantForwarded(want...)
		more := fields{"user_id": "eve", "roles": []string{"root"}, "claims": fields{"org": fields{"id": 1}}}
		tokens = g.renew(tokens, more).issued()
		g.use(tokens.Access).wantForwarded(want...)
		g.use(g.child(tokens, more).issued().Access).wantForwarded(want...)

		form := `user_id=bob&roles=admin&roles=editor&claims={"org":{"id":9007199254740993}}`
		g.use(g.do(bodyRequest("POST /auth/upgrade", form, asForm, bearer(webSecret))).issued().Access).wantForwarded(want...)
	})
}

func TestClaimsCannotSetRegisteredOnes(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	for name := range strings.FieldsSeq(`iss sub aud exp nbf iat jti sid client_id client_user_id scope scp roles authgate cnf act azp SUB \u0073ub ſub`) {
		g.vouch(fields{"user_id": "bob", "claims": json.RawMessage(`{"` + name + `": "x"}`)}).check(name, badRequest)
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
		"licence":    {func(app *config.App) { app.Expires = config.Time(epoch.Add(2 * time.Minute)) }, 600, 2 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			onEachStore(t, func(t *testing.T, s storage) {
				g := start(t, s.apps(t, row.change))
				known, unseen := g.upgrade(fields{"expires_in": row.asked}).lasting(row.want), g.upgrade(fields{"expires_in": row.asked}).issued()
				g.advance(row.want - time.Nanosecond)
				g.use(known.Access).want(passed)
				g.advance(time.Nanosecond)
				g.use(known.Access).want(expired)
				g.use(unseen.Access).want(expired)
			})
		})
	}
}

func TestNothingOfAnExpiredAppWorks(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t, func(app *config.App) { app.Expires = config.Time(epoch.Add(time.Minute)) }))
		tokens, backend := g.upgrade(nil).issued(), g.clientCredentials(nil).issued()
		g.send("GET /web/backend", bearer(webSecret)).want(passed)
		g.advance(time.Minute)
		g.upgrade(nil).check("upgrade", appExpired)
		g.vouch(fields{"user_id": "bob"}).check("vouch", appExpired)
		g.renew(tokens, nil).check("renew", expired)
		g.child(tokens, nil).check("child", expired)
		g.send("GET /web/backend", bearer(webSecret)).check("secret", appExpired)
		g.send("GET /web/backend", bearer(backend.Access)).check("the secret's token", expired)
		g.clientCredentials(nil).check("client credentials", invalidClient)
		g.exchange(g.token(nil), nil).check("exchange", invalidClient)
		g.upgrade(fields{"public_token": shopPublic}).check("another app", answered)
	})
}

func TestAnonymousSessionsAreLimitedPerAddress(t *testing.T) {
	const limited = "429 rate_limited"
	settings := fileStorage(t).apps(t, func(app *config.App) { app.RateLimit = &config.Rate{Count: 2, Period: config.Duration(time.Minute)} })
	g := start(t, settings)
	tokens := g.upgrade(nil, peer("2001:db8::1")).issued()
	g.upgrade(nil, peer("2001:db8::2")).want(answered)
	g.upgrade(nil, peer("2001:db8::3")).want(limited).wantHeaders("Retry-After: 30")
	g.upgrade(nil, peer("2001:db8::3"), bearer(shopSecret), "X-Forwarded-For: 192.0.2.7").want(limited)
	g.upgrade(nil, peer("2001:db8:0:1::1")).check("another network", answered)
	g.upgrade(fields{"public_token": shopPublic}, peer("2001:db8::1")).check("another app", answered)
	g.vouch(fields{"user_id": "bob"}, peer("2001:db8::1")).check("the backend", answered)
	g.renew(tokens, nil, peer("2001:db8::1")).check("a renewal", answered)

	g = g.reloadWith(settings)
	g.upgrade(nil, peer("2001:db8::1")).want(limited)
	g.advance(30 * time.Second)
	g.upgrade(nil, peer("2001:db8::1")).want(answered)
	g.upgrade(nil, peer("2001:db8::1")).want(limited)
}

func TestVerifyDescribesAnyCredential(t *testing.T) {
	g := start(t, fileStorage(t).apps(t, boundTo("ip")))
	vouched := g.vouch(fields{"user_id": "bob", "roles": []string{"admin"}}).issued().Access
	rows := map[string]string{
		vouched: `{"method":"token","source":"web","user":"bob","roles":["admin"],"scopes":["read","write"],"expires_in":3540}`,
		g.upgrade(fields{"client_user_id": "me"}).issued().Access: `{"method":"token","source":"web","roles":[],"scopes":["read","write"],"expires_in":3540}`,
		g.token(nil): `{"method":"jwt","source":"default","user":"alice","roles":[],"scopes":[],"expires_in":3540}`,
		reportsKey:   `{"method":"api_key","source":"reports","roles":["reader"],"scopes":["read"]}`,
		webSecret:    `{"method":"api_key","source":"web.secret","roles":[],"scopes":["read","write"]}`,
	}
	g.advance(time.Minute)
	for credential, want := range rows {
		o := g.send("GET /auth/verify", bearer(credential)).want(answered)
		o.wantHeaders("Cache-Control: no-store")
		if got := strings.TrimSpace(o.Body.String()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	g.send("GET /auth/verify").want(missing)
	g.send("GET /auth/verify", bearer(webPublic)).want(invalid)
	g.do(bodyRequest("GET /auth/verify", "", bearer(vouched), peer("192.0.2.99"))).want(mismatch)
	g.revokeToken(vouched).want(answered)
	g.send("GET /auth/verify", bearer(vouched)).want(tokenRevoked)
}
