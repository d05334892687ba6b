package admin_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestAFailingStoreStopsNoRevocationInTheOthers(t *testing.T) {
	// Stores are tried in the order of their issuers.
	lost := gatetest.RedisStorage(t)
	lost.Tokens.Issuer = "a-first"
	broken, working := gatetest.Start(t, lost.Apps(t)), gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	lost.Redis.Kill()

	byID := working.Upgrade(nil).Issued()
	var page struct{ Sessions []struct{ ID string } }
	if err := json.Unmarshal([]byte(gatetest.AskAdmin(t, http.StatusOK, gatetest.Listing, nil, working)), &page); err != nil || len(page.Sessions) != 1 {
		t.Fatalf("the sessions are %v, %v", page, err)
	}
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"session": page.Sessions[0].ID}, broken, working)
	working.Use(byID.Access).Want(gatetest.TokenRevoked)
	// It may be in the store that fails.
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"session": page.Sessions[0].ID}, broken, working)

	byToken := working.Upgrade(nil).Issued()
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": byToken.Refresh}, broken, working)
	working.Use(byToken.Access).Want(gatetest.TokenRevoked)

	leaked, bobs := working.Token(nil), working.Token(testkit.Claims{"sub": "bob"})
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"token": leaked}, broken, working)
	working.Get(leaked).Want(gatetest.TokenRevoked)
	working.Get(bobs).Want(gatetest.Passed)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"user": "bob", "source": "default"}, broken, working)
	working.Get(bobs).Want(gatetest.TokenRevoked)
}

func TestSessionsAreNotListedBeforeMissedRevocationsAreRead(t *testing.T) {
	s := gatetest.RedisStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
	if listed := gatetest.AskAdmin(t, http.StatusOK, gatetest.Listing, nil, g); !strings.Contains(listed, `"bob"`) {
		t.Fatalf("bob is not in %s", listed)
	}
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "bob", "source": "web"}, g)
	g.Stop()

	// Reading in the background must not win the race, so the node comes back
	// to readable sessions and a damaged list of revocations.
	record := s.Redis.Do("EVAL", "return redis.call('KEYS', '*revoked/*')[1]", "0")
	s.Redis.Do("RENAME", record, "intact")
	s.Redis.Do("SET", record, "damaged")
	g = g.Beside(s.Apps(t))
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Listing, nil, g)
	s.Redis.Do("RENAME", "intact", record)
	if listed := gatetest.AskAdmin(t, http.StatusOK, gatetest.Listing, nil, g); strings.Contains(listed, `"bob"`) {
		t.Errorf("a revoked session is listed: %s", listed)
	}
}

func TestRevokingATokenThatAGatewayCannotCheck(t *testing.T) {
	stored := func(settings config.Gateway) *gatetest.Gate {
		settings.Store = new(config.Store)
		return gatetest.Start(t, settings)
	}
	keyless, sure := stored(gatetest.StartProvider(t, nil).Settings(t)), stored(gatetest.Usual(t))
	leaked := sure.Token(nil)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"token": leaked}, keyless)
	gatetest.AskAdmin(t, http.StatusNotFound, gatetest.Revoking, gatetest.Fields{"token": sure.Token(testkit.Claims{"iss": "another"})}, keyless)

	// Neither another gateway's no nor its yes speaks for the one without keys.
	elsewhere := gatetest.Usual(t)
	elsewhere.JWT[0].Audiences = []string{"not-" + testkit.Audience}
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"token": leaked}, keyless, stored(elsewhere))
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"token": leaked}, keyless, sure)
	sure.Get(leaked).Want(gatetest.TokenRevoked)
}

func TestAUserIsFoundAsTheUpstreamSeesIt(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	for _, user := range []string{"josé", "100%", " padded ", "tab\tbed"} {
		jwt := g.Token(testkit.Claims{"sub": user})
		seen := g.Get(jwt).Want(gatetest.Passed).Forwarded.Header.Get("X-Authgate-User")
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": seen, "source": "default"}, g)
		g.Get(jwt).Check(seen, gatetest.TokenRevoked)
	}
	// An id that only looks encoded is itself, and no header has %40.
	for _, user := range []string{"b%C3%A9a", "a%40b"} {
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": user, "source": "default"}, g)
		g.Get(g.Token(testkit.Claims{"sub": user})).Check(user, gatetest.TokenRevoked)
	}
	g.Get(g.Token(testkit.Claims{"sub": "a@b"})).Want(gatetest.Passed)

	g.Vouch(gatetest.Fields{"user_id": "zoë"}).Issued()
	if listed := gatetest.AskAdmin(t, http.StatusOK, gatetest.Listing+"?user=zo%25C3%25AB", nil, g); !strings.Contains(listed, "zoë") {
		t.Errorf("the session is not in %s", listed)
	}
}
