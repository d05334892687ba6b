package test

import (
	"fmt"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/test/harness"
)

// The cache keeps only the claims that a gateway's own options read.
func TestPlaceholdersHaveClaimsThatNoOptionNames(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	secret, secretHash := harness.NewAPIKey(t)
	outerKey, outerHash := harness.NewAPIKey(t)
	provider := gatetest.StartIntrospector(t)
	gateway := func(more string) string {
		return "authgate {\n" + harness.JWTBlock(t, "rotate 2h\njson_claim packed\n"+askingOption(provider)) + harness.WebApp("secret "+secretHash) +
			"api_key pipeline " + hash + " {\nclaim plan key\n}\n" + more + "\n}\n"
	}
	const (
		claims = "{http.auth.user.claims.plan}|{http.auth.user.claims.org.id}|{http.auth.user.claims.packed.team}|{http.auth.user.claims.absent}"
		proxy  = "reverse_proxy {$UPSTREAM} {\nheader_up X-Claims " + claims + "\n}\n"
	)
	byOuterKey := "authgate {\nfrom header X-Outer\napi_key outer " + outerHash + " {\nclaim plan outer\nclaim absent outer\n}\n}\n"
	sites := map[string]string{
		"plain.test":    gateway("") + proxy,
		"stripped.test": gateway("forward_credential none\nidentity_headers none") + proxy,
		"replaced.test": gateway("identity_token {\naudience service\n}") + proxy,
		"named.test":    gateway("claim_header X-Org org.name") + proxy,
		"twice.test":    "route {\n" + gateway("forward_credential none\nclaim_header X-Plan plan") + gateway("") + proxy + "}",
		"nested.test":   "route {\n" + byOuterKey + "request_header X-Before {http.auth.user.claims.plan}\n" + gateway("") + proxy + "}",
	}
	var caddyfile string
	for name, directives := range sites {
		caddyfile += harness.Site(name, directives)
	}
	s := harness.StartServer(t, caddyfile)
	first, org := s.At("plain.test"), testkit.Claims{"id": 9007199254740993, "name": "acme"}
	of := func(plan string) testkit.Claims {
		return testkit.Claims{"plan": plan, "org": org, "packed": `{"team":"blue"}`}
	}
	const all = "%s|9007199254740993|blue|"
	callers := map[string]struct {
		request harness.Request
		want    string
	}{
		"jwt":       {harness.CallingWith(harness.Token(t, of("jwt"))), all},
		"other":     {harness.CallingWith(harness.Token(t, of("other"))), all},
		"successor": {harness.CallingWith(first.Get(t, "/", harness.DueToken(t, of("successor"))).Successor(t)), all},
		"opaque":    {harness.CallingWith(provider.Issue(of("opaque"))), all},
		"key":       {harness.CallingWith(key), "%s|||"},
		// json_claim belongs to the jwt block.
		"app": {first.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"user_id": "alice", "claims": of("app")}).As(secret)).Calling(), "%s|9007199254740993||"},
	}
	for _, round := range []string{"new", "cached", "reloaded"} {
		if round == "reloaded" {
			s.Reload(caddyfile)
		}
		for site := range sites {
			for name, caller := range callers {
				t.Run(round+"/"+site+"/"+name, func(t *testing.T) {
					seen := s.At(site).Do(t, caller.request.With("X-Outer", outerKey)).Passed(t)
					harness.WantHeader(t, seen.Header, "X-Claims", fmt.Sprintf(caller.want, name))
					if site == "nested.test" {
						harness.WantHeader(t, seen.Header, "X-Before", "outer")
					}
				})
			}
		}
	}
}
