package test

import (
	"testing"

	"github.com/authgate/authgate/test/harness"
)

func TestClaimsOnKeys(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	written, writtenHash := harness.NewAPIKey(t)
	filed, filedHash := harness.NewAPIKey(t)
	bare, bareHash := harness.NewAPIKey(t)
	keysFile := func(tenant string) {
		s.Write("keys.toml", harness.KeyTable("bare", bareHash)+harness.KeyTable("filed", filedHash)+
			`claims = { tenant = "`+tenant+`", regions = ["eu", "us"] }`+"\n")
	}
	keysFile("acme")
	s.Start(harness.Site("", harness.Guarded("api_key written "+writtenHash+` {
			claim tenant acme
			claim regions eu us
		}
		api_keys_file keys.toml
		claim_header X-Tenant tenant
		claim_header X-Regions regions
		route /tenants/:id {
			require claim tenant :id
		}
		route /regions/:id {
			require claim regions :id
		}
		route /events {
			pin json tenant {claim.tenant}
			pin json regions {claim.regions}
			pin json by key:{source}
		}
		route /list {
			pin query region {claim.regions}
		}`)+" {\nheader_up X-Seen \"[{http.auth.user.claims.tenant}] [{http.auth.user.claims.regions}]\"\n}"))
	event := posting("/events", jsonType, "{}")

	for name, key := range map[string]string{"written": written, "filed": filed} {
		t.Run(name, func(t *testing.T) {
			seen := s.Do(t, harness.Request{Path: "/tenants/acme", Bearer: key}.With("X-Tenant", "forged")).Passed(t)
			harness.WantHeader(t, seen.Header, "X-Tenant", "acme")
			harness.WantHeader(t, seen.Header, "X-Regions", "eu,us")
			harness.WantHeader(t, seen.Header, "X-Seen", "[acme] [eu,us]")
			s.Get(t, "/regions/us", key).Passed(t)
			for _, path := range []string{"/tenants/globex", "/regions/asia", "/list"} {
				s.Get(t, path, key).Refused(t, 403, "forbidden")
			}
			wantEchoed(t, s.Do(t, event.As(key)), `{"tenant":"acme","regions":["eu","us"],"by":"key:`+name+`"}`)
		})
	}
	t.Run("a key without claims", func(t *testing.T) {
		seen := s.Do(t, harness.Request{Path: "/", Bearer: bare}.With("X-Tenant", "forged")).Passed(t)
		harness.WantHeader(t, seen.Header, "X-Tenant")
		harness.WantHeader(t, seen.Header, "X-Seen", "[] []")
		s.Get(t, "/tenants/acme", bare).Refused(t, 403, "forbidden")
		s.Do(t, event.As(bare)).Refused(t, 403, "forbidden")
	})

	// The new claim holds at once for a key that has been in use.
	keysFile("globex")
	s.RepeatUntil(t, harness.Request{Path: "/tenants/acme", Bearer: filed}, 403)
	header := wantEchoed(t, s.Do(t, event.As(filed)), `{"tenant":"globex","regions":["eu","us"],"by":"key:filed"}`)
	harness.WantHeader(t, header, "X-Tenant", "globex")
	harness.WantHeader(t, header, "X-Seen", "[globex] [eu,us]")
}
