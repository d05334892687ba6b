package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/test/harness"
)

// askingOption makes a jwt block ask this provider.
func askingOption(p *gatetest.Introspector) string {
	return "introspect " + gatetest.ClientID + " `" + gatetest.ClientSecret + "` {\nurl " + p.URL + gatetest.IntrospectPath +
		"\nprefix " + gatetest.OpaquePrefix + "\ncache 1h\n}\n"
}

// wantCached expects each request to pass on one lookup that finds it.
func wantCached(t *testing.T, s *harness.Server, c harness.Client, requests map[string]harness.Request) {
	t.Helper()
	lookups := func() (hits, misses int) {
		scraped := s.Admin(http.MethodGet, "/metrics", "")
		return harness.NumberAfter(t, `authgate_cache_lookups_total{result="hit"}`, scraped), harness.NumberAfter(t, `authgate_cache_lookups_total{result="miss"}`, scraped)
	}
	for name, r := range requests {
		hits, misses := lookups()
		c.Do(t, r).Passed(t)
		if nowHits, nowMisses := lookups(); nowHits != hits+1 || nowMisses != misses {
			t.Errorf("%s had %d hits and %d misses, want one hit", name, nowHits-hits, nowMisses-misses)
		}
	}
}

func TestReloadKeepsTheCache(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	filed, filedHash := harness.NewAPIKey(t)
	provider, keys := gatetest.StartIntrospector(t), harness.NewKeyServer(t, harness.Publishing(t, "one"))
	options := harness.JWTBlock(t, "rotate 2h\n"+askingOption(provider)) + strings.Replace(harness.FetchingBlock(keys.URL, ""), "jwt {", "jwt fetched {", 1) +
		harness.WebApp("") + "api_key pipeline " + hash + "\napi_keys_file keys.toml\n"
	site := func(more string) string { return harness.Site("api.test", harness.Guarded(options+more)) }
	s := harness.NewServer(t)
	s.Write("keys.toml", harness.KeyTable("filed", filedHash))
	s.Start(site(""))
	c, opaque := s.At("api.test"), provider.Issue(nil)
	callers := map[string]harness.Request{
		"a JWT":                 harness.CallingWith(harness.Token(t, nil)),
		"a JWT of fetched keys": harness.CallingWith(harness.TokenWithID(t, "one")),
		"a successor":           harness.CallingWith(c.Get(t, "/", harness.DueToken(t, nil)).Successor(t)),
		"a key":                 harness.CallingWith(key),
		"a key of the file":     harness.CallingWith(filed),
		"an app's token":        c.Granted(t, harness.Upgrading()).Calling(),
		"an opaque token":       harness.CallingWith(opaque),
	}
	for _, r := range callers {
		c.Do(t, r).Passed(t)
	}

	for _, step := range []struct{ name, caddyfile string }{
		{"unchanged", site("")},
		{"another route", site("route /closed deny")},
		{"a rule on roles", site("route /closed {\nrequire role admin\n}")},
		{"a larger cache", site("cache_size 128MiB")},
		{"another site", harness.Site("a.test", harness.Guarded(harness.JWTBlock(t, ""))) + site("")},
	} {
		s.Reload(step.caddyfile)
		t.Run(step.name, func(t *testing.T) {
			wantCached(t, s, c, callers)
			if strings.Contains(step.caddyfile, "/closed") {
				c.Get(t, "/closed", callers["a JWT"].Bearer).Refused(t, http.StatusForbidden, "forbidden")
			}
		})
	}
	if s.TryReload(site("cache_size 1MiB")+harness.Site("z.test", "basic_auth {\nuser not-a-hash\n}")) == nil {
		t.Fatal("a broken config was loaded")
	}
	wantCached(t, s, c, callers)
	provider.WantAsked(opaque)
}

func TestReloadActsOnCachedCallers(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	_, otherHash := harness.NewAPIKey(t)
	provider, issuer := gatetest.StartIntrospector(t), testkit.KeyFor(t, "RS256")
	before := harness.Gateway(harness.JWTBlock(t, askingOption(provider)+"# rules") + "api_key pipeline " + hash + " " + otherHash + "\n# routes")
	s := harness.StartServer(t, before)
	callers := map[string]harness.Request{
		"jwt":    harness.CallingWith(harness.Token(t, testkit.Claims{"plan": "free"})),
		"opaque": harness.CallingWith(provider.Issue(gatetest.Fields{"plan": "free"})),
		"key":    harness.CallingWith(key),
	}
	for _, change := range []struct {
		name, from, to string
		// refused are the callers that then get the status and code.
		refused, code string
		status        int
	}{
		{"a removed key", hash, "", "key", "invalid_credential", 401},
		{"a key that expires", otherHash, otherHash + " {\nexpires 2020-01-31\n}", "key", "key_expired", 401},
		{"another audience", "audience " + testkit.Audience, "audience other", "jwt opaque", "wrong_audience", 401},
		{"another key of the issuer", issuer.PublicPEM, testkit.NamedKey(t, "RS256", "next").PublicPEM, "jwt", "invalid_credential", 401},
		{"a claim that the block requires", "# rules", "require claim plan gold", "jwt opaque", "invalid_credential", 401},
		{"a claim that a route requires", "# routes", "route /* {\nrequire claim plan gold\n}", "jwt opaque key", "forbidden", 403},
		{"a claim that the tokens have", "# routes", "route /* {\nrequire claim plan free\n}", "key", "forbidden", 403},
	} {
		for _, r := range callers {
			s.Do(t, r).Passed(t)
		}
		wantCached(t, s, s.Client, callers)
		harness.Must(t, s.TryLoad(t, strings.Replace(before, change.from, change.to, 1)))
		for name, r := range callers {
			t.Run(change.name+"/"+name, func(t *testing.T) {
				if got := s.Do(t, r); strings.Contains(change.refused, name) {
					got.Refused(t, change.status, change.code)
				} else {
					got.Passed(t)
				}
			})
		}
		harness.Must(t, s.TryLoad(t, before))
	}
}
