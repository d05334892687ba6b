package authz_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestMistakesThatShowOnlyInKeysStopTheLoad(t *testing.T) {
	key := gatetest.UsualKey(t)
	for want, change := range map[string]func(*config.Gateway){
		"secret:":   func(g *config.Gateway) { g.JWT[0].Key, g.JWT[0].Secret = "", key.PublicPEM },
		"private":   func(g *config.Gateway) { g.JWT[0].Key = key.PrivatePEM },
		"none fits": func(g *config.Gateway) { g.JWT[0].Algorithms = []string{"RS256"} },
		"same hash": func(g *config.Gateway) { g.APIKeys[1].Hashes = g.APIKeys[0].Hashes },
		"refuse its own successors": func(g *config.Gateway) {
			g.JWT[0].Rotate.SigningKeyFile = gatetest.WriteFile(t, "", "other.pem", testkit.KeyFor(t, "EdDSA").PrivatePEM)
		},
		"no source is called nobody": func(g *config.Gateway) {
			g.APIKeysFile, g.Routes = gatetest.WriteFile(t, "", "keys.toml", "# none"), []config.Route{gatetest.Route("/", `"allow":["nobody"]`)}
		},
	} {
		settings := gatetest.Rotating(t)
		change(&settings)
		if _, err := authz.New(&settings, authz.Options{DataDir: t.TempDir()}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAShortSecretInBase64WorksWithAWarning(t *testing.T) {
	key := testkit.Key{Algorithm: "HS256", Secret: "\xfb\xff\xfe short"}
	for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawURLEncoding} {
		block := gatetest.Trusting(testkit.Key{})
		block.SecretBase64 = encoding.EncodeToString([]byte(key.Secret))
		g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{block}})
		g.Get(key.Sign(t, g.Claims(nil))).Want(gatetest.Passed)
		if g.Logs.FilterMessageSnippet("secret is short").Len() != 1 {
			t.Errorf("the log has %v", g.Logs.All())
		}
	}
}

func TestBadAppSettingsDoNotLoad(t *testing.T) {
	type settings = *config.Gateway
	for _, row := range []struct {
		want   string
		change func(settings)
	}{
		{"stands twice", func(s settings) { s.Apps[1].PublicTokens = []string{gatetest.WebPublic} }},
		{"is empty", func(s settings) { s.Apps[1].PublicTokens = []string{""} }},
		{"a public token is also", func(s settings) { s.Apps[0].PublicTokens = []string{gatetest.WebSecret} }},
		{"a public token is also", func(s settings) { s.Apps[0].PublicTokens = []string{gatetest.ShopSecret} }},
		{"a public token is also", func(s settings) { s.Apps[0].PublicTokens = []string{gatetest.PipelineKey} }},
		{"the same hash", func(s settings) { s.Apps[1].Secrets = s.Apps[0].Secrets }},
		{"secret", func(s settings) { s.Apps[0].Secrets = []string{gatetest.WebSecret} }},
		{"name jwt blocks", func(s settings) { s.Apps[0].Exchange = []string{"pipeline"} }},
		{"nothing can start a session", func(s settings) { s.Apps[1] = config.App{Name: "shop"} }},
		{"choose from ip", func(s settings) { s.Apps[0].Bind = []string{"address"} }},
		{"1s or more", func(s settings) { s.Apps[0].Lifetime = config.Duration(time.Millisecond) }},
		{"1s or more", func(s settings) { s.Apps[0].MaxSession = config.Duration(time.Millisecond) }},
		{"scopes", func(s settings) { s.Apps[0].Scopes = []string{"read write"} }},
		{"without public_token", func(s settings) {
			s.Apps[0].PublicTokens, s.Apps[0].RateLimit = nil, &config.Rate{Count: 1, Period: config.Duration(time.Second)}
		}},
		{"app pipeline", func(s settings) { s.Apps[1].Name = "pipeline" }},
		{"app default", func(s settings) { s.Apps[1].Name = "default" }},
		{"cannot be a name", func(s settings) { s.Apps[1].Name = "web.secret" }},
		{"plain path", func(s settings) { s.Tokens.Path = "/auth/*" }},
		{"choose from ES256", func(s settings) { s.Tokens.Algorithm = "HS256" }},
		{"remove one", func(s settings) { s.Tokens.Algorithm, s.Tokens.SigningKeyFiles = "ES256", []string{"key.pem"} }},
		{"signing_key_file", func(s settings) {
			s.Tokens.SigningKeyFiles = []string{gatetest.WriteFile(t, "", "public.pem", gatetest.UsualKey(t).PublicPEM)}
		}},
		{"own name or URL", func(s settings) { s.Tokens.Issuer = "*" }},
		{"no user, query or fragment", func(s settings) { s.Tokens.Issuer = "https://api.test/?x" }},
		{"own issuer", func(s settings) { s.Tokens.Issuer = testkit.Issuer }},
		{"answers this path itself", func(s settings) { s.Routes = append(s.Routes, gatetest.Route("/auth/upgrade", `"deny": true`)) }},
		{"no place for it", func(s settings) { s.Store = nil }},
	} {
		s := gatetest.FileStorage(t).Apps(t)
		row.change(&s)
		_, err := authz.New(&s, authz.Options{})
		if err == nil || !strings.Contains(err.Error(), row.want) || strings.Contains(err.Error(), gatetest.WebSecret) {
			t.Errorf("got %v, want an error with %q", err, row.want)
		}
	}
}

func TestGatewaysOfOneIssuerMustAgree(t *testing.T) {
	type settings = *config.Gateway
	s, folder := gatetest.FileStorage(t), t.TempDir()
	load := func(change func(settings)) *authz.Gateway {
		settings := s.Apps(t)
		settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(time.Hour)}
		change(&settings)
		g, err := authz.New(&settings, authz.Options{DataDir: folder})
		if err != nil {
			t.Fatal(err)
		}
		return g
	}
	first := load(func(settings) {})
	for name, row := range map[string]struct {
		change func(settings)
		want   string
	}{
		"the same":           {func(settings) {}, ""},
		"order, path, route": {func(s settings) { s.Apps[0], s.Apps[1], s.Tokens.Path, s.Routes = s.Apps[1], s.Apps[0], "/t", nil }, ""},
		"no state":           {func(s settings) { *s = gatetest.Usual(t) }, ""},
		"another issuer":     {func(s settings) { s.Tokens.Issuer, s.Store, s.Apps[0].Scopes = "other", nil, nil }, ""},
		"an app differs":     {func(s settings) { s.Apps[0].Bind = []string{"ip"} }, "distinct issuers"},
		"an app is missing":  {func(s settings) { s.Apps, s.Routes = s.Apps[:1], nil }, "distinct issuers"},
		"another store":      {func(s settings) { s.Store = nil }, "distinct issuers"},
		"another algorithm":  {func(s settings) { s.Tokens.Algorithm = "EdDSA" }, "distinct issuers"},
		"another key":        {func(s settings) { s.Tokens.SigningKeyFiles = []string{gatetest.SigningKeyFile(t, "one")} }, "distinct issuers"},
		"only the store":     {func(s settings) { s.Tokens.Issuer = "other" }, "the same store"},
		"a jwt's name":       {func(s settings) { s.JWT[0].Key = testkit.NamedKey(t, "ES256", "other").PublicPEM }, "rename one"},
	} {
		second := load(row.change)
		for _, err := range []error{first.Conflict(second), second.Conflict(first)} {
			if (err == nil) != (row.want == "") || err != nil && !strings.Contains(err.Error(), row.want) {
				t.Errorf("%s: got %v, want %q", name, err, row.want)
			}
		}
	}
}

func TestAGatewayRefusesAllUntilStarted(t *testing.T) {
	gateway, err := authz.New(new(gatetest.Usual(t, gatetest.Route("/*", `"public":true`))), authz.Options{})
	if err != nil {
		t.Fatal(err)
	}
	(&gatetest.Gate{Gateway: gateway, T: t}).Get(gatetest.PipelineKey).Want(gatetest.Unavailable)
}
