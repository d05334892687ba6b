package authz_test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

const overLimit = "429 rate_limited"

func TestRateLimitRefillsOverItsPeriod(t *testing.T) {
	g := start(t, usual(t, route("/a /b", `"rate_limit": "2/m", `+scope("read")), route("/c", `"rate_limit": "2/m"`)))
	call := func(path string) outcome { return g.send("GET "+path, bearer(reportsKey)) }
	call("/a").want(passed)
	call("/b").want(passed)
	call("/a").want(overLimit).wantHeaders("Retry-After: 30")
	call("/c").want(passed)
	call("/").want(passed)
	g.advance(29 * time.Second)
	call("/b").want(overLimit).wantHeaders("Retry-After: 1")
	g.advance(time.Second)
	call("/a").want(passed)
	call("/a").want(overLimit)

	// What is refused anyway uses up nothing.
	for range 3 {
		g.send("GET /a", bearer(g.token(nil))).want(forbidden)
	}
	g.send("GET /a", bearer(g.token(claims{"scope": "read"}))).want(passed)
}

func TestWhoSharesARateLimit(t *testing.T) {
	settings := fileStorage(t).apps(t)
	otherKey := testkit.NamedKey(t, "ES256", "other")
	other := trusting(otherKey)
	other.Name = "other"
	settings.JWT = append(settings.JWT, other)
	settings.Routes = append(settings.Routes, route("/once", `"rate_limit": "1/h", "optional": true, "allow": ["jwt", "api_key", "web", "web.secret"]`))
	g := start(t, settings)
	vouched := func(user string) string { return g.vouch(fields{"user_id": user}).issued().Access }
	session := g.upgrade(fields{"client_user_id": "x"}).issued()
	const here, there = "192.0.2.1", "192.0.2.2"
	// The two of a row share an allowance, and no two rows do.
	for name, pair := range map[string][2][2]string{
		"a user":              {{g.token(nil), here}, {g.token(nil), there}},
		"another user":        {{g.token(claims{"sub": "bob"}), here}, {g.token(claims{"sub": "bob"}), here}},
		"another source":      {{otherKey.Sign(t, g.claims(nil)), here}, {otherKey.Sign(t, g.claims(nil)), here}},
		"a user's sessions":   {{vouched("alice"), here}, {vouched("alice"), there}},
		"a session":           {{session.Access, here}, {g.child(session, nil).issued().Access, there}},
		"another session":     {{g.upgrade(fields{"client_user_id": "x"}).issued().Access, here}},
		"a key":               {{pipelineKey, here}, {pipelineKey, there}},
		"another key":         {{reportsKey, here}, {reportsKey, here}},
		"a backend":           {{webSecret, here}, {g.clientCredentials(nil).issued().Access, there}},
		"JWTs without a user": {{g.token(claims{"sub": nil}), here}, {g.token(claims{"sub": nil}), here}},
		"the same elsewhere":  {{g.token(claims{"sub": nil}), there}},
		"an address":          {{"", here}},
		"another address":     {{"", there}},
		"an IPv6 network":     {{"", "2001:db8::1"}, {"", "2001:db8::2"}},
	} {
		if pair[1][1] == "" {
			pair[1] = pair[0]
		}
		for i, want := range []string{passed, overLimit} {
			headers := []string{peer(pair[i][1])}
			if pair[i][0] != "" {
				headers = append(headers, bearer(pair[i][0]))
			}
			g.do(bodyRequest("GET /once", "", headers...)).check(name, want)
		}
	}
}

func TestRateLimitOutlastsAReloadOfTheSameSettings(t *testing.T) {
	settings := usual(t, route("/*", `"public": true, "rate_limit": "1/h"`))
	g := start(t, settings)
	g.send("GET /").want(passed)
	g = g.reloadWith(settings)
	g.send("GET /").want(overLimit)
	settings.APIKeys = nil
	g.beside(settings).send("GET /").want(passed)
}
