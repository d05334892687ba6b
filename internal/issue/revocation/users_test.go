package revocation_test

import (
	"fmt"
	"net/http"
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
		ended, spared := g.Exchange(jwt, nil).Issued(), g.Exchange(g.Token(nil), nil).Issued()
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "carol", "source": "default"}, g)
		g.Advance(time.Second)

		g = g.Restart(gatetest.NamingTheJWT("corp", gatetest.RotatingApps(s.Apps(t))))
		g.WantMessages(0, "users are revoked under")
		g.Get(jwt).Want(gatetest.TokenRevoked)
		if o := g.Get(successor.Access); o.Forwarded != nil {
			t.Error("the successor passed")
		}
		g.Exchange(jwt, nil).Want(gatetest.BadRequest)
		g.Use(ended.Access).Want(gatetest.TokenRevoked)
		g.Use(g.Renew(spared, nil).Issued().Access).Check("a session that was exchanged under the old name", gatetest.Passed)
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
		vouched, exchanged, shop := g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued(), g.Exchange(jwt, nil).Issued(),
			g.Upgrade(gatetest.Fields{"public_token": gatetest.ShopPublic}).Issued()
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

func TestMendingRevocationsKeepsThoseThatTheNodeKnows(t *testing.T) {
	s := gatetest.RedisStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	revoke := func(from, to int) (tokens []string) {
		for i := from; i < to; i++ {
			tokens = append(tokens, g.Token(testkit.Claims{"sub": fmt.Sprint("user", i)}))
			gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": fmt.Sprint("user", i), "source": "default"}, g)
		}
		return tokens
	}
	revoke(0, 1)
	record, export := s.Redis.Do("EVAL", "return redis.call('KEYS', '*revoked/*')[1]", "0"), g.Export()
	later := revoke(1, 200) // some of these share the record
	s.Redis.Do("SET", record, "junk")
	g.Import(export)
	g = g.Restart(s.Apps(t))
	for _, token := range later {
		g.Get(token).Want(gatetest.TokenRevoked)
	}
}
