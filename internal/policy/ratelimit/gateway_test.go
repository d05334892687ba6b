package ratelimit_test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestRateLimitRefillsOverItsPeriod(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/a /b", `"rate_limit": "2/m", `+gatetest.Scope("read")), gatetest.Route("/c", `"rate_limit": "2/m"`)))
	call := func(path string) gatetest.Outcome { return g.Send("GET "+path, gatetest.Bearer(gatetest.ReportsKey)) }
	call("/a").Want(gatetest.Passed)
	call("/b").Want(gatetest.Passed)
	call("/a").Want(gatetest.RateLimited).WantHeaders("Retry-After: 30")
	call("/c").Want(gatetest.Passed)
	call("/").Want(gatetest.Passed)
	g.Advance(29 * time.Second)
	call("/b").Want(gatetest.RateLimited).WantHeaders("Retry-After: 1")
	g.Advance(time.Second)
	call("/a").Want(gatetest.Passed)
	call("/a").Want(gatetest.RateLimited)

	// What is refused anyway uses up nothing.
	for range 3 {
		g.Send("GET /a", gatetest.Bearer(g.Token(nil))).Want(gatetest.Forbidden)
	}
	g.Send("GET /a", gatetest.Bearer(g.Token(testkit.Claims{"scope": "read"}))).Want(gatetest.Passed)
}

func TestWhoSharesARateLimit(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	otherKey := testkit.NamedKey(t, "ES256", "other")
	other := gatetest.Trusting(otherKey)
	other.Name = "other"
	settings.JWT = append(settings.JWT, other)
	settings.Routes = append(settings.Routes, gatetest.Route("/once", `"rate_limit": "1/h", "optional": true, "allow": ["jwt", "api_key", "web", "web.secret"]`))
	g := gatetest.Start(t, settings)
	vouched := func(user string) string { return g.Vouch(gatetest.Fields{"user_id": user}).Issued().Access }
	session := g.Upgrade(gatetest.Fields{"client_user_id": "x"}).Issued()
	const here, there = "192.0.2.1", "192.0.2.2"
	// The two of a row share an allowance, and no two rows do.
	for name, pair := range map[string][2][2]string{
		"a user":              {{g.Token(nil), here}, {g.Token(nil), there}},
		"another user":        {{g.Token(testkit.Claims{"sub": "bob"}), here}, {g.Token(testkit.Claims{"sub": "bob"}), here}},
		"another source":      {{otherKey.Sign(t, g.Claims(nil)), here}, {otherKey.Sign(t, g.Claims(nil)), here}},
		"a user's sessions":   {{vouched("alice"), here}, {vouched("alice"), there}},
		"a session":           {{session.Access, here}, {g.Child(session, nil).Issued().Access, there}},
		"another session":     {{g.Upgrade(gatetest.Fields{"client_user_id": "x"}).Issued().Access, here}},
		"a key":               {{gatetest.PipelineKey, here}, {gatetest.PipelineKey, there}},
		"another key":         {{gatetest.ReportsKey, here}, {gatetest.ReportsKey, here}},
		"a backend":           {{gatetest.WebSecret, here}, {g.ClientCredentials(nil).Issued().Access, there}},
		"JWTs without a user": {{g.Token(testkit.Claims{"sub": nil}), here}, {g.Token(testkit.Claims{"sub": nil}), here}},
		"the same elsewhere":  {{g.Token(testkit.Claims{"sub": nil}), there}},
		"an address":          {{"", here}},
		"another address":     {{"", there}},
		"an IPv6 network":     {{"", "2001:db8::1"}, {"", "2001:db8::2"}},
	} {
		if pair[1][1] == "" {
			pair[1] = pair[0]
		}
		for i, want := range []string{gatetest.Passed, gatetest.RateLimited} {
			headers := []string{gatetest.Peer(pair[i][1])}
			if pair[i][0] != "" {
				headers = append(headers, gatetest.Bearer(pair[i][0]))
			}
			g.Do(gatetest.BodyRequest("GET /once", "", headers...)).Check(name, want)
		}
	}
}

func TestRateLimitOutlastsAReloadOfTheSameSettings(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("/*", `"public": true, "rate_limit": "1/h"`))
	g := gatetest.Start(t, settings)
	g.Send("GET /").Want(gatetest.Passed)
	g = g.ReloadWith(settings)
	g.Send("GET /").Want(gatetest.RateLimited)
	settings.APIKeys = nil
	g.Beside(settings).Send("GET /").Want(gatetest.Passed)
}
