package authz_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// reloadInPlace starts a gateway that takes over the cache of before, which may be nil.
func reloadInPlace(t *testing.T, before *gatetest.Gate, settings config.Gateway) *gatetest.Gate {
	t.Helper()
	g := &gatetest.Gate{T: t, Clock: new(gatetest.Clock), DataDir: t.TempDir()}
	if before != nil {
		g.Clock, g.DataDir = before.Clock, before.DataDir
		defer before.Stop()
	}
	var err error
	if g.Gateway, err = authz.New(&settings, authz.Options{Now: g.Now, DataDir: g.DataDir}); err == nil {
		g.StandAt(t.Name())
		t.Cleanup(g.Stop)
		err = g.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func callerOf(g *gatetest.Gate, credential string) *authn.Caller {
	d := g.Decide(gatetest.Request("GET /", gatetest.Bearer(credential)))
	return d.Caller()
}

func TestAReloadKeepsTheCallersOfUnchangedSources(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		provider := gatetest.StartIntrospector(t)
		settings := func() config.Gateway {
			settings := provider.Serving(s.Apps(t))
			// Each verification then makes new notes, by which it is told from another.
			settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Expires", Claim: "exp"}}
			return settings
		}
		g := reloadInPlace(t, nil, settings())
		session, opaque := g.Upgrade(nil).Issued(), provider.Issue(gatetest.Fields{"exp": g.Now().Add(time.Hour).Unix()})
		known := map[string]*authn.Caller{g.Token(nil): nil, session.Access: nil, opaque: nil}
		for credential := range known {
			known[credential] = callerOf(g, credential)
		}
		changed := settings()
		changed.APIKeys, changed.IdentityHeaders = changed.APIKeys[1:], []string{"user"}
		changed.Routes = append(changed.Routes, gatetest.Route("/new", gatetest.Scope("admin")))
		g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
		g = reloadInPlace(t, g, changed)

		g.Get(gatetest.PipelineKey).Want(gatetest.Invalid)
		for credential, c := range known {
			if c.Notes == nil || callerOf(g, credential).Notes != c.Notes {
				t.Errorf("%.10s was verified anew", credential)
			}
			if o := g.Send("GET /new", gatetest.Bearer(credential)); o.Forwarded != nil {
				t.Errorf("%.10s passes a new rule", credential)
			}
		}
		provider.WantAsked(opaque)
		g.RevokeToken(session.Refresh)
		g.Use(session.Access).Want("401 token_revoked")
		g.Advance(48 * time.Hour)
		for credential := range known {
			if callerOf(g, credential) != nil {
				t.Errorf("%.10s has not expired", credential)
			}
		}
	})
}

func TestAReloadActsOnKnownCallersAtOnce(t *testing.T) {
	everywhere := func(members string) func(*config.Gateway) {
		return func(s *config.Gateway) { s.Routes = []config.Route{gatetest.Route("/*", members)} }
	}
	for name, row := range map[string]struct {
		change  func(*config.Gateway)
		verdict string
		headers []string
	}{
		"another audience": {change: func(s *config.Gateway) { s.JWT[0].Audiences = []string{"other"} }, verdict: "401 wrong_audience"},
		"another key in the same file": {change: func(s *config.Gateway) {
			gatetest.WriteFile(t, filepath.Dir(s.JWT[0].KeyFiles[0]), "key.pem", testkit.NamedKey(t, "ES256", "other").PublicPEM)
		}, verdict: gatetest.Invalid},
		"another name":      {func(s *config.Gateway) { s.JWT[0].Name = "staff" }, gatetest.Passed, []string{"X-Authgate-Source: staff"}},
		"a rule on a claim": {everywhere(`"require": [{"any": [{"claim": "org.id", "values": ["7"]}]}]`), gatetest.Passed, nil},
		"a pin":             {everywhere(`"pins": [{"in": "header", "name": "X-Org", "value": "{claim.org.id}"}]`), gatetest.Passed, []string{"X-Org: 7"}},
		"a limit per claim": {everywhere(`"rate_limits": [{"rate": "9/h", "per": "org.id"}]`), gatetest.Passed, nil},
		"a claim header": {
			func(s *config.Gateway) { s.ClaimHeaders = []config.ClaimHeader{{Header: "X-Org", Claim: "org.id"}} }, gatetest.Passed, []string{"X-Org: 7"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			settings := gatetest.Usual(t)
			settings.JWT[0].Key, settings.JWT[0].KeyFiles = "", []string{gatetest.WriteFile(t, "", "key.pem", gatetest.UsualKey(t).PublicPEM)}
			g := reloadInPlace(t, nil, settings)
			token := g.Token(testkit.Claims{"org": testkit.Claims{"id": 7}})
			g.Get(token).Want(gatetest.Passed)
			row.change(&settings)
			if o := reloadInPlace(t, g, settings).Get(token).Want(row.verdict); row.headers != nil {
				o.WantForwarded(row.headers...)
			}
		})
	}
}

func TestAReloadActsOnKnownAppTokensAtOnce(t *testing.T) {
	s := gatetest.FileStorage(t)
	for name, change := range map[string]func(*config.Gateway){
		"a shorter lifetime":  func(s *config.Gateway) { s.Apps[0].Lifetime = config.Duration(time.Minute) },
		"another signing key": func(s *config.Gateway) { s.Tokens.SigningKeyFiles = []string{gatetest.SigningKeyFile(t, "other")} },
		"another store":       func(s *config.Gateway) { s.Store = &config.Store{File: filepath.Join(t.TempDir(), "other.db")} },
	} {
		t.Run(name, func(t *testing.T) {
			settings := s.Apps(t)
			settings.Tokens.SigningKeyFiles = []string{gatetest.SigningKeyFile(t, "first")}
			g := reloadInPlace(t, nil, settings)
			token := g.Upgrade(nil).Issued().Access
			g.Advance(2 * time.Minute)
			g.Use(token).Want(gatetest.Passed)
			if change(&settings); reloadInPlace(t, g, settings).Use(token).Forwarded != nil {
				t.Error("the token still passes")
			}
		})
	}
}

func TestAReloadRenewsIdentityTokens(t *testing.T) {
	settings := gatetest.Usual(t)
	settings.IdentityToken = &config.IdentityToken{Audience: "first", SigningKeyFiles: []string{gatetest.SigningKeyFile(t, "first")}}
	g := reloadInPlace(t, nil, settings)
	token, seen := g.Token(nil), map[string]bool{}
	for _, change := range []func(){
		func() {},
		func() { settings.IdentityToken.Audience = "second" },
		func() {
			path := settings.IdentityToken.SigningKeyFiles[0]
			gatetest.WriteFile(t, filepath.Dir(path), filepath.Base(path), testkit.NamedKey(t, "ES256", "second").PrivatePEM)
		},
	} {
		change()
		g = reloadInPlace(t, g, settings)
		signed := g.Get(token).Want(gatetest.Passed).Forwarded.Header.Get("Authorization")
		if seen[signed] {
			t.Error("the upstream gets the identity token of the config before")
		}
		seen[signed] = true
	}
}

func TestACallerKeepsFewClaimsAndShowsAll(t *testing.T) {
	settings := gatetest.RotatingApps(gatetest.FileStorage(t).Apps(t))
	settings.JWT[0].JSONClaims = []string{"packed"}
	settings.Routes = []config.Route{gatetest.Route("/*", `"allow": ["jwt", "web"], "require": [{"claim": "tenant"}]`)}
	g := gatetest.Start(t, settings)
	long := strings.Repeat("x", 2000)
	first := g.Token(testkit.Claims{"tenant": "acme", "long": long, "packed": `{"a": 1}`})
	for name, row := range map[string][3]string{
		"a JWT":        {first, testkit.Issuer, "1"},
		"a successor":  {g.Send("POST /auth/rotate", gatetest.Bearer(first)).Issued().Access, testkit.Issuer, "1"},
		"an app token": {g.Vouch(gatetest.Fields{"claims": gatetest.Fields{"tenant": "acme", "long": long}}).Issued().Access, "authgate", ""},
	} {
		for range 2 {
			all := authz.IdentityFrom(g.Get(row[0]).Want(gatetest.Passed).Forwarded.Context()).Claims
			if all.Get("long").Str() != long || all.Get("iss").Str() != row[1] || all.Get("packed.a").Text() != row[2] {
				t.Errorf("%s shows the claims %.300s", name, all)
			}
		}
		d := g.Decide(gatetest.Request("GET /", gatetest.Bearer(row[0])))
		if got, _ := d.Placeholders()("http.auth.user.claims.long"); got != long || d.Caller().Claims() != `{"tenant":"acme"}` {
			t.Errorf("%s keeps %.100s, and its placeholder is %.20s", name, d.Caller().Claims(), got)
		}
	}
}

func TestCacheSizeBoundsTheCallers(t *testing.T) {
	key := testkit.KeyFor(t, "HS256")
	g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{gatetest.Trusting(key)}, CacheSize: 1 << 20})
	before := gatetest.Metrics(t)
	for n := range 300 {
		g.Get(key.Sign(t, g.Claims(testkit.Claims{"sub": fmt.Sprint(n, strings.Repeat("x", 8000))}))).Want(gatetest.Passed)
	}
	grown := func(series string) float64 { return gatetest.Metrics(t)[series] - before[series] }
	if bytes, evicted := grown("cache_bytes"), grown("cache_evictions_total"); bytes < 1e6 || bytes > 1<<20 || evicted < 150 {
		t.Errorf("the cache holds %.0f bytes after %.0f evictions", bytes, evicted)
	}
	if g.Stop(); grown("cache_bytes") != 0 {
		t.Error("a closed gateway's cache still counts")
	}
}

func TestIdentityHeadersAreChosen(t *testing.T) {
	forged := []string{"X-Authgate-User: root", "X-Authgate-Roles: admin", "x_authgate_source: ops"}
	for choice, want := range map[string][]string{
		"none":       {"X-Authgate-Method", "X-Authgate-Source", "X-Authgate-User", "X-Authgate-Roles", "X_authgate_source", "X-Org: 7"},
		"roles user": {"X-Authgate-Method", "X-Authgate-Source", "X-Authgate-User: bob", "X-Authgate-Roles: a%2Cb,c", "X-Org: 7"},
	} {
		settings := gatetest.Usual(t)
		settings.IdentityHeaders, settings.ClaimHeaders = strings.Fields(choice), []config.ClaimHeader{{Header: "X-Org", Claim: "org"}}
		g := gatetest.Start(t, settings)
		g.Send("GET /", append(forged, gatetest.Bearer(g.Token(testkit.Claims{"sub": "bob", "roles": []string{"a,b", "c"}, "org": 7})))...).WantForwarded(want...)
	}
}

func TestAKnownTokenGoesToAnEarlierBlockThatGainsItsKey(t *testing.T) {
	key, other := gatetest.UsualKey(t), testkit.NamedKey(t, "ES256", "other")
	provider := gatetest.StartProvider(t, map[string]testkit.Key{"other": other})
	settings := provider.Settings(t)
	settings.JWT = append(settings.JWT, gatetest.Trusting(key))
	settings.JWT[0].Name, settings.JWT[0].Refresh, settings.JWT[1].Name = "first", config.Duration(time.Second), "second"
	g := gatetest.Start(t, settings)
	g.Get(g.TokenBy("other", other)).WantForwarded("X-Authgate-Source: first")
	token := g.TokenBy("k", key)
	g.Get(token).WantForwarded("X-Authgate-Source: second")
	provider.Publish(map[string]testkit.Key{"k": key})
	gatetest.Eventually(t, "the first block takes the token", func() bool {
		return g.Get(token).Want(gatetest.Passed).Forwarded.Header.Get("X-Authgate-Source") == "first"
	})
}
