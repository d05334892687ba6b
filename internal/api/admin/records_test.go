package admin_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestDamagedRecordsAreReportedSkippedAndRemovable(t *testing.T) {
	t.Run("bad JSON", func(t *testing.T) { testDamagedRecords(t, `{"id":`) })
	t.Run("unreadable to the store", func(t *testing.T) { testDamagedRecords(t, "") })
}

func testDamagedRecords(t *testing.T, value string) {
	s := gatetest.RedisStorage(t)
	g := gatetest.Start(t, s.Connecting(t))
	bad, worse, good := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued(), g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
	leaked := g.Token(nil)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": leaked}, g)
	whole := g.Export()
	idOf := func(of gatetest.Issued) string { return testkit.ClaimsOf(t, of.Access)["sid"].(string) }
	damage := func(pattern string) {
		s.Redis.Do("SET", s.Redis.Do("EVAL", "return redis.call('KEYS', ARGV[1])[1]", "0", "*"+pattern), value)
	}
	damage(idOf(bad))
	damage(idOf(worse))
	g.Use(bad.Access).Want(gatetest.Unavailable)
	if listed := gatetest.AskAdmin(t, http.StatusOK, gatetest.Listing, nil, g); strings.Count(listed, "is damaged") != 2 || !strings.Contains(listed, "bob") {
		t.Errorf("the list is %s", listed)
	}
	if g.Import(whole).Added != 0 {
		t.Error("an import replaced a record that may have been renewed or ended")
	}
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"session": idOf(bad)}, g)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"record": "session/" + idOf(worse)}, g)
	gatetest.AskAdmin(t, http.StatusNotFound, gatetest.Erasing, gatetest.Fields{"record": "session/" + idOf(worse)}, g)
	gatetest.AskAdmin(t, http.StatusConflict, gatetest.Erasing, gatetest.Fields{"record": "session/" + idOf(good)}, g)
	g.Use(worse.Access).Want(gatetest.TokenRevoked)
	g.Import(whole)
	g.Use(bad.Access).Want(gatetest.TokenRevoked)

	// Without the revocations nothing passes, and an export would let too much in.
	g.Stop()
	damage("revoked/*")
	g = g.Beside(s.Connecting(t))
	g.Get(leaked).Want(gatetest.Unavailable)
	g.Use(good.Access).Want(gatetest.Unavailable)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, "GET /authgate/export", nil, g)
	g.Import(whole)
	g.Get(leaked).Want(gatetest.TokenRevoked)
	g.Use(good.Access).Want(gatetest.Passed)
}
