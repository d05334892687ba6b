package authz_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestRevokedUserStaysOutWhenTheBlockIsRenamed(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, gatetest.RotatingApps(s.Apps(t)))
		jwt := g.Token(testkit.Claims{"sub": "carol"})
		successor := g.Send("POST /auth/rotate", gatetest.Bearer(jwt)).Issued()
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "carol", "source": "default"}, g)
		g.Advance(time.Second)

		g = g.Restart(gatetest.NamingTheJWT("corp", gatetest.RotatingApps(s.Apps(t))))
		g.WantMessages(0, "users are revoked under")
		g.Get(jwt).Want(gatetest.TokenRevoked)
		if o := g.Get(successor.Access); o.Forwarded != nil {
			t.Error("the successor passed")
		}
		g.Exchange(jwt, nil).Want(gatetest.BadRequest)
		g.Get(g.Token(testkit.Claims{"sub": "carol"})).Check("a later token", gatetest.Passed)
	})
}

func TestRevocationUnderANameThatIsGoneIsWarnedOf(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	// An app's user is stored as version 0.1.0 stored a jwt's.
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "carol", "source": "web"}, g)
	g.ReloadWith(gatetest.WithoutWeb(s.Apps(t))).WantMessages(1, "users are revoked under the source web")
}

func TestRevocationCoversWhatExistsWhateverTheClockSays(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		jwt := g.Token(testkit.Claims{"sub": "carol"})
		vouched, exchanged, shop := g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued(), g.Exchange(jwt, nil).
			Issued(), g.Upgrade(gatetest.Fields{"public_token": gatetest.ShopPublic}).Issued()
		before := g.Export()
		g.Advance(-time.Minute)
		g = g.Restart(s.Apps(t)) // so nothing in memory tells of the later time
		for _, ask := range []gatetest.Fields{{"user": "bob", "source": "web"}, {"user": "carol", "source": "default"}, {"app": "shop"}} {
			gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, ask, g)
		}
		again := g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
		g.Import(before)
		g.Advance(time.Minute)
		for _, ended := range []gatetest.Issued{vouched, exchanged, shop} {
			g.Send("GET /auth/verify", gatetest.Bearer(ended.Access)).Want(gatetest.TokenRevoked)
			g.Renew(ended, nil).Want(gatetest.Invalid)
		}
		g.Use(again.Access).Want(gatetest.Passed)
	})
}

func TestRevocationCoversAJWTThatPassedBeforeTheClockSteppedBack(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	jwt := g.Token(testkit.Claims{"sub": "carol"})
	g.Get(jwt).Want(gatetest.Passed)
	g.Advance(-time.Minute)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "carol", "source": "default"}, g)
	g.Advance(time.Minute)
	g.Get(jwt).Want(gatetest.TokenRevoked)
}

func TestNodeThatNeverReadTheRevocationsLetsNoJWTIn(t *testing.T) {
	s := gatetest.Storage{Tokens: &config.Tokens{SigningKeyFiles: []string{gatetest.SigningKeyFile(t, "redis")}},
		Redis: testkit.StartRedis(t, testkit.RedisOptions{AOF: true})}
	s.Store.Redis = s.Redis.URL()
	g := gatetest.Start(t, s.Apps(t))
	leaked, good := g.Token(nil), g.Token(nil)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": leaked}, g)
	g.Stop()
	s.Redis.Kill()

	s.Store.FailOpen = true
	g = g.Beside(s.Apps(t))
	g.WantMessages(1, "fail_open")
	g.Get(leaked).Want(gatetest.Passed)

	s.Store.FailOpen = false
	g = g.ReloadWith(s.Apps(t))
	g.Get(leaked).Want(gatetest.Unavailable)
	g.Get(good).Want(gatetest.Unavailable)
	g.Exchange(good, nil).Want(gatetest.Unavailable)
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	g.Get(gatetest.Tampered(good)).Want(gatetest.Invalid)

	s.Redis.Restart()
	gatetest.Eventually(t, "the revocations are read", func() bool { return g.Get(good).Verdict() == gatetest.Passed })
	g.Get(leaked).Want(gatetest.TokenRevoked)
}

func TestEraseLeavesOnlyADigest(t *testing.T) {
	const email, theirID = "erased@example.com", "customer-1729"
	for _, by := range []string{"human_id", "client_user_id"} {
		t.Run(by, func(t *testing.T) {
			gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
				g := gatetest.Start(t, s.Connecting(t))
				who := gatetest.Fields{"client_user_id": theirID, "client_user_email": email}
				human, other := g.Connect("session", who).ConnectReply(), g.Connect("session", nil).ConnectReply()
				g.AddSource(human.Session).Want(gatetest.Passed)
				returning := g.Connect("id", who).ConnectReply()
				anonymous := g.Upgrade(gatetest.Fields{"client_user_id": human.HumanID}).Issued()
				gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": human.HumanID, "source": "web"}, g)
				before := g.Export()

				id := map[string]string{"human_id": human.HumanID, "client_user_id": theirID}[by]
				gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"user": id, "source": "web"}, g)
				for _, when := range []string{"erased", "after an import"} {
					stored := g.Export()
					if s.Redis == nil {
						stored += string(s.FileContent(t))
					}
					for _, text := range []string{email, theirID, human.HumanID} {
						if strings.Contains(stored, text) {
							t.Errorf("%s: the store holds %q", when, text)
						}
					}
					g.Use(human.Session).Check(when, gatetest.TokenRevoked)
					g.Use(returning.ID).Check(when, gatetest.TokenRevoked)
					g.Use(other.Session).Check(when, gatetest.Passed)
					g.Use(anonymous.Access).Check(when, gatetest.Passed)
					g.Import(before)
				}
				if g.Connect("session", who).ConnectReply().HumanID == human.HumanID {
					t.Error("the user came back with the old human_id")
				}
			})
		})
	}
}

func TestErasedUserOfAJWTStaysRevoked(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, gatetest.RotatingApps(s.Apps(t)))
	const user = "carol@example.com"
	jwt := g.Token(testkit.Claims{"sub": user})
	exchanged, successor := g.Exchange(jwt, nil).Issued(), g.Send("POST /auth/rotate", gatetest.Bearer(jwt)).Issued()
	g.Logs.TakeAll()
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"user": user, "source": "default"}, g)
	for _, entry := range g.Logs.All() {
		if entry.ContextMap()["user"] == user {
			t.Error("the erasure is logged with the user's id")
		}
	}
	if strings.Contains(string(s.FileContent(t)), user) {
		t.Error("the store holds the user's id")
	}
	g = g.Restart(gatetest.RotatingApps(s.Apps(t)))
	g.Use(exchanged.Access).Want(gatetest.TokenRevoked)
	g.Get(successor.Access).Want(gatetest.TokenRevoked)
	g.ReloadWith(gatetest.NamingTheJWT("corp", s.Apps(t))).Get(jwt).Want(gatetest.TokenRevoked)
}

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
