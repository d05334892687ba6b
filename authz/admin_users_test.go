package authz_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

func namingTheJWT(name string, settings config.Gateway) config.Gateway {
	settings.JWT[0].Name, settings.Apps[0].Exchange = name, []string{name}
	return settings
}

func TestRevokedUserStaysOutWhenTheBlockIsRenamed(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, rotatingApps(s.apps(t)))
		jwt := g.token(claims{"sub": "carol"})
		successor := g.send("POST /auth/rotate", bearer(jwt)).issued()
		ended, spared := g.exchange(jwt, nil).issued(), g.exchange(g.token(nil), nil).issued()
		askAdmin(t, http.StatusOK, revoking, fields{"user": "carol", "source": "default"}, g)
		g.advance(time.Second)

		g = g.restart(namingTheJWT("corp", rotatingApps(s.apps(t))))
		g.wantMessages(0, "users are revoked under")
		g.get(jwt).want(tokenRevoked)
		if o := g.get(successor.Access); o.forwarded != nil {
			t.Error("the successor passed")
		}
		g.exchange(jwt, nil).want(badRequest)
		g.use(ended.Access).want(tokenRevoked)
		g.use(g.renew(spared, nil).issued().Access).check("a session that was exchanged under the old name", passed)
		g.get(g.token(claims{"sub": "carol"})).check("a later token", passed)
	})
}

func TestRevocationUnderANameThatIsGoneIsWarnedOf(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.apps(t))
	// An app's user is stored as version 0.1.0 stored a jwt's.
	askAdmin(t, http.StatusOK, revoking, fields{"user": "carol", "source": "web"}, g)
	g.reloadWith(withoutWeb(s.apps(t))).wantMessages(1, "users are revoked under the source web")
}

func TestRevocationCoversWhatExistsWhateverTheClockSays(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		jwt := g.token(claims{"sub": "carol"})
		vouched, exchanged, shop := g.vouch(fields{"user_id": "bob"}).issued(), g.exchange(jwt, nil).issued(), g.upgrade(fields{"public_token": shopPublic}).issued()
		before := g.export()
		g.advance(-time.Minute)
		g = g.restart(s.apps(t)) // so nothing in memory tells of the later time
		for _, ask := range []fields{{"user": "bob", "source": "web"}, {"user": "carol", "source": "default"}, {"app": "shop"}} {
			askAdmin(t, http.StatusOK, revoking, ask, g)
		}
		again := g.vouch(fields{"user_id": "bob"}).issued()
		g.imports(before)
		g.advance(time.Minute)
		for _, ended := range []issued{vouched, exchanged, shop} {
			g.send("GET /auth/verify", bearer(ended.Access)).want(tokenRevoked)
			g.renew(ended, nil).want(invalid)
		}
		g.use(again.Access).want(passed)
	})
}

func TestRevocationCoversAJWTThatPassedBeforeTheClockSteppedBack(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	jwt := g.token(claims{"sub": "carol"})
	g.get(jwt).want(passed)
	g.advance(-time.Minute)
	askAdmin(t, http.StatusOK, revoking, fields{"user": "carol", "source": "default"}, g)
	g.advance(time.Minute)
	g.get(jwt).want(tokenRevoked)
}

func TestNodeThatNeverReadTheRevocationsLetsNoJWTIn(t *testing.T) {
	s := storage{tokens: &config.Tokens{SigningKeyFiles: []string{signingKeyFile(t, "redis")}}, redis: testkit.StartRedis(t, testkit.RedisOptions{AOF: true})}
	s.store.Redis = s.redis.URL()
	g := start(t, s.apps(t))
	leaked, good := g.token(nil), g.token(nil)
	askAdmin(t, http.StatusOK, revoking, fields{"token": leaked}, g)
	g.stop()
	s.redis.Kill()

	s.store.FailOpen = true
	g = g.beside(s.apps(t))
	g.wantMessages(1, "fail_open")
	g.get(leaked).want(passed)

	s.store.FailOpen = false
	g = g.reloadWith(s.apps(t))
	g.get(leaked).want(unavailable)
	g.get(good).want(unavailable)
	g.exchange(good, nil).want(unavailable)
	g.get(pipelineKey).want(passed)
	g.get(tampered(good)).want(invalid)

	s.redis.Restart()
	eventually(t, "the revocations are read", func() bool { return g.get(good).verdict() == passed })
	g.get(leaked).want(tokenRevoked)
}

func TestEraseLeavesOnlyADigest(t *testing.T) {
	const email, theirID = "erased@example.com", "customer-1729"
	for _, by := range []string{"human_id", "client_user_id"} {
		t.Run(by, func(t *testing.T) {
			onEachStore(t, func(t *testing.T, s storage) {
				g := start(t, s.connecting(t))
				who := fields{"client_user_id": theirID, "client_user_email": email}
				human, other := g.connect("session", who).connectReply(), g.connect("session", nil).connectReply()
				g.addSource(human.Session).want(passed)
				returning := g.connect("id", who).connectReply()
				anonymous := g.upgrade(fields{"client_user_id": human.HumanID}).issued()
				askAdmin(t, http.StatusOK, revoking, fields{"user": human.HumanID, "source": "web"}, g)
				before := g.export()

				id := map[string]string{"human_id": human.HumanID, "client_user_id": theirID}[by]
				askAdmin(t, http.StatusOK, erasing, fields{"user": id, "source": "web"}, g)
				for _, when := range []string{"erased", "after an import"} {
					stored := g.export()
					if s.redis == nil {
						stored += string(s.fileContent(t))
					}
					for _, text := range []string{email, theirID, human.HumanID} {
						if strings.Contains(stored, text) {
							t.Errorf("%s: the store holds %q", when, text)
						}
					}
					g.use(human.Session).check(when, tokenRevoked)
					g.use(returning.ID).check(when, tokenRevoked)
					g.use(other.Session).check(when, passed)
					g.use(anonymous.Access).check(when, passed)
					g.imports(before)
				}
				if g.connect("session", who).connectReply().HumanID == human.HumanID {
					t.Error("the user came back with the old human_id")
				}
			})
		})
	}
}

func TestErasedUserOfAJWTStaysRevoked(t *testing.T) {
	s := fileStorage(t)
	g := start(t, rotatingApps(s.apps(t)))
	const user = "carol@example.com"
	jwt := g.token(claims{"sub": user})
	exchanged, successor := g.exchange(jwt, nil).issued(), g.send("POST /auth/rotate", bearer(jwt)).issued()
	g.logs.TakeAll()
	askAdmin(t, http.StatusOK, erasing, fields{"user": user, "source": "default"}, g)
	for _, entry := range g.logs.All() {
		if entry.ContextMap()["user"] == user {
			t.Error("the erasure is logged with the user's id")
		}
	}
	if strings.Contains(string(s.fileContent(t)), user) {
		t.Error("the store holds the user's id")
	}
	g = g.restart(rotatingApps(s.apps(t)))
	g.use(exchanged.Access).want(tokenRevoked)
	g.get(successor.Access).want(tokenRevoked)
	g.reloadWith(namingTheJWT("corp", s.apps(t))).get(jwt).want(tokenRevoked)
}

func TestDamagedRecordsAreReportedSkippedAndRemovable(t *testing.T) {
	t.Run("bad JSON", func(t *testing.T) { testDamagedRecords(t, `{"id":`) })
	t.Run("unreadable to the store", func(t *testing.T) { testDamagedRecords(t, "") })
}

func testDamagedRecords(t *testing.T, value string) {
	s := redisStorage(t)
	g := start(t, s.connecting(t))
	bad, worse, good := g.upgrade(nil).issued(), g.upgrade(nil).issued(), g.vouch(fields{"user_id": "bob"}).issued()
	leaked := g.token(nil)
	askAdmin(t, http.StatusOK, revoking, fields{"token": leaked}, g)
	whole := g.export()
	idOf := func(of issued) string { return testkit.ClaimsOf(t, of.Access)["sid"].(string) }
	damage := func(pattern string) {
		s.redis.Do("SET", s.redis.Do("EVAL", "return redis.call('KEYS', ARGV[1])[1]", "0", "*"+pattern), value)
	}
	damage(idOf(bad))
	damage(idOf(worse))
	g.use(bad.Access).want(unavailable)
	if listed := askAdmin(t, http.StatusOK, listing, nil, g); strings.Count(listed, "is damaged") != 2 || !strings.Contains(listed, "bob") {
		t.Errorf("the list is %s", listed)
	}
	if g.imports(whole).Added != 0 {
		t.Error("an import replaced a record that may have been renewed or ended")
	}
	askAdmin(t, http.StatusOK, revoking, fields{"session": idOf(bad)}, g)
	askAdmin(t, http.StatusOK, erasing, fields{"record": "session/" + idOf(worse)}, g)
	askAdmin(t, http.StatusNotFound, erasing, fields{"record": "session/" + idOf(worse)}, g)
	askAdmin(t, http.StatusConflict, erasing, fields{"record": "session/" + idOf(good)}, g)
	g.use(worse.Access).want(tokenRevoked)
	g.imports(whole)
	g.use(bad.Access).want(tokenRevoked)

	// Without the revocations nothing passes, and an export would let too much in.
	g.stop()
	damage("revoked/*")
	g = g.beside(s.connecting(t))
	g.get(leaked).want(unavailable)
	g.use(good.Access).want(unavailable)
	askAdmin(t, http.StatusServiceUnavailable, "GET /authgate/export", nil, g)
	g.imports(whole)
	g.get(leaked).want(tokenRevoked)
	g.use(good.Access).want(passed)
}

func TestMendingRevocationsKeepsThoseThatTheNodeKnows(t *testing.T) {
	s := redisStorage(t)
	g := start(t, s.apps(t))
	revoke := func(from, to int) (tokens []string) {
		for i := from; i < to; i++ {
			tokens = append(tokens, g.token(claims{"sub": fmt.Sprint("user", i)}))
			askAdmin(t, http.StatusOK, revoking, fields{"user": fmt.Sprint("user", i), "source": "default"}, g)
		}
		return tokens
	}
	revoke(0, 1)
	record, export := s.redis.Do("EVAL", "return redis.call('KEYS', '*revoked/*')[1]", "0"), g.export()
	later := revoke(1, 200) // some of these share the record
	s.redis.Do("SET", record, "junk")
	g.imports(export)
	g = g.restart(s.apps(t))
	for _, token := range later {
		g.get(token).want(tokenRevoked)
	}
}

func TestUserOfARemovedBlockCanBeErased(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.apps(t))
	askAdmin(t, http.StatusOK, revoking, fields{"user": "carol", "source": "default"}, g)
	g = g.reloadWith(namingTheJWT("corp", s.apps(t)))
	askAdmin(t, http.StatusOK, erasing, fields{"user": "carol", "source": "default"}, g)
	if all := g.export(); strings.Contains(all, "carol") {
		t.Errorf("the store holds %s", all)
	}
}
