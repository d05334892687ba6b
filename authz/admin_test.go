package authz_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

// askAdmin expects a status from the admin API of the gates, and returns the body.
func askAdmin(t testing.TB, status int, line string, body fields, gates ...*gate) string {
	t.Helper()
	var gateways []*authz.Gateway
	for _, g := range gates {
		gateways = append(gateways, g.Gateway)
	}
	text, _ := json.Marshal(body)
	method, target, _ := strings.Cut(line, " ")
	w := httptest.NewRecorder()
	authz.Admin(gateways...).ServeHTTP(w, httptest.NewRequest(method, target, strings.NewReader(string(text))))
	if w.Code != status {
		t.Fatalf("%s: got %d %s, want %d", line, w.Code, w.Body, status)
	}
	return w.Body.String()
}

const (
	revoking = "POST /authgate/revoke"
	erasing  = "POST /authgate/erase"
	listing  = "GET /authgate/sessions"
)

func TestAFailingStoreStopsNoRevocationInTheOthers(t *testing.T) {
	// Stores are tried in the order of their issuers.
	lost := redisStorage(t)
	lost.tokens.Issuer = "a-first"
	broken, working := start(t, lost.apps(t)), start(t, fileStorage(t).apps(t))
	lost.redis.Kill()

	byID := working.upgrade(nil).issued()
	var page struct{ Sessions []struct{ ID string } }
	if err := json.Unmarshal([]byte(askAdmin(t, http.StatusOK, listing, nil, working)), &page); err != nil || len(page.Sessions) != 1 {
		t.Fatalf("the sessions are %v, %v", page, err)
	}
	askAdmin(t, http.StatusOK, revoking, fields{"session": page.Sessions[0].ID}, broken, working)
	working.use(byID.Access).want(tokenRevoked)
	// It may be in the store that fails.
	askAdmin(t, http.StatusServiceUnavailable, revoking, fields{"session": page.Sessions[0].ID}, broken, working)

	byToken := working.upgrade(nil).issued()
	askAdmin(t, http.StatusOK, revoking, fields{"token": byToken.Refresh}, broken, working)
	working.use(byToken.Access).want(tokenRevoked)

	leaked, bobs := working.token(nil), working.token(claims{"sub": "bob"})
	askAdmin(t, http.StatusServiceUnavailable, revoking, fields{"token": leaked}, broken, working)
	working.get(leaked).want(tokenRevoked)
	working.get(bobs).want(passed)
	askAdmin(t, http.StatusServiceUnavailable, revoking, fields{"user": "bob", "source": "default"}, broken, working)
	working.get(bobs).want(tokenRevoked)
}

func TestSessionsAreNotListedBeforeMissedRevocationsAreRead(t *testing.T) {
	s := redisStorage(t)
	g := start(t, s.apps(t))
	g.vouch(fields{"user_id": "bob"}).issued()
	if listed := askAdmin(t, http.StatusOK, listing, nil, g); !strings.Contains(listed, `"bob"`) {
		t.Fatalf("bob is not in %s", listed)
	}
	askAdmin(t, http.StatusOK, revoking, fields{"user": "bob", "source": "web"}, g)
	g.stop()

	// Reading in the background must not win the race, so the node comes back
	// to readable sessions and a damaged list of revocations.
	record := s.redis.Do("EVAL", "return redis.call('KEYS', '*revoked/*')[1]", "0")
	s.redis.Do("RENAME", record, "intact")
	s.redis.Do("SET", record, "damaged")
	g = g.beside(s.apps(t))
	askAdmin(t, http.StatusServiceUnavailable, listing, nil, g)
	s.redis.Do("RENAME", "intact", record)
	if listed := askAdmin(t, http.StatusOK, listing, nil, g); strings.Contains(listed, `"bob"`) {
		t.Errorf("a revoked session is listed: %s", listed)
	}
}

func TestRevokingATokenThatAGatewayCannotCheck(t *testing.T) {
	stored := func(settings config.Gateway) *gate {
		settings.Store = new(config.Store)
		return start(t, settings)
	}
	keyless, sure := stored(startProvider(t, nil).settings(t)), stored(usual(t))
	leaked := sure.token(nil)
	askAdmin(t, http.StatusServiceUnavailable, revoking, fields{"token": leaked}, keyless)
	askAdmin(t, http.StatusNotFound, revoking, fields{"token": sure.token(claims{"iss": "another"})}, keyless)

	// Neither another gateway's no nor its yes speaks for the one without keys.
	elsewhere := usual(t)
	elsewhere.JWT[0].Audiences = []string{"not-" + testkit.Audience}
	askAdmin(t, http.StatusServiceUnavailable, revoking, fields{"token": leaked}, keyless, stored(elsewhere))
	askAdmin(t, http.StatusServiceUnavailable, revoking, fields{"token": leaked}, keyless, sure)
	sure.get(leaked).want(tokenRevoked)
}

func TestAUserIsFoundAsTheUpstreamSeesIt(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	for _, user := range []string{"josé", "100%", " padded ", "tab\tbed"} {
		jwt := g.token(claims{"sub": user})
		seen := g.get(jwt).want(passed).forwarded.Header.Get("X-Authgate-User")
		askAdmin(t, http.StatusOK, revoking, fields{"user": seen, "source": "default"}, g)
		g.get(jwt).check(seen, tokenRevoked)
	}
	// An id that only looks encoded is itself, and no header has %40.
	for _, user := range []string{"b%C3%A9a", "a%40b"} {
		askAdmin(t, http.StatusOK, revoking, fields{"user": user, "source": "default"}, g)
		g.get(g.token(claims{"sub": user})).check(user, tokenRevoked)
	}
	g.get(g.token(claims{"sub": "a@b"})).want(passed)

	g.vouch(fields{"user_id": "zoë"}).issued()
	if listed := askAdmin(t, http.StatusOK, listing+"?user=zo%25C3%25AB", nil, g); !strings.Contains(listed, "zoë") {
		t.Errorf("the session is not in %s", listed)
	}
}
