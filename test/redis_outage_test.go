package test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// What docs/redis.md promises.
const (
	noticeWithin = time.Second
	trustAtMost  = 5 * time.Second
)

func TestRedisNodeThatWasCutOffMissesNothing(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{User: "b", Password: redisPassword, ACL: leastACL}), newFleet(t)
	a, b := f.node("redis://:"+redisPasswordCore+"+%2F%40%25@"+redis.Addr), f.node(redis.URL())
	awaitStore(t, a, b)
	all, kept := endings(t, f, a), a.granted(t, upgrading())
	for _, e := range all {
		b.do(t, e.use).passed(t)
	}

	redis.Do("ACL", "SETUSER", "b", "off")
	redis.Do("CLIENT", "KILL", "USER", "b")
	for _, e := range all {
		e.end()
	}
	b.do(t, upgrading()).refused(t, 503, "unavailable")
	redis.Do("ACL", "SETUSER", "b", "on")

	// Once it reads a session again, it must know all.
	b.repeatUntil(t, kept.calling(), 200)
	for name, e := range all {
		t.Log(name)
		b.do(t, e.use).refused(t, 401, "token_revoked")
	}
}

func TestRedisOutage(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]struct{ begin, end func(*testkit.Redis) }{
		"killed": {(*testkit.Redis).Kill, (*testkit.Redis).Restart},
		"frozen": {(*testkit.Redis).Freeze, (*testkit.Redis).Thaw},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis, f := testkit.StartRedis(t, testkit.RedisOptions{AOF: true, Password: redisPassword}), newFleet(t)
			a, b := f.pair(redis.URL())
			known, unseen := a.granted(t, upgrading()), a.granted(t, upgrading())
			revoked, due := outsideJWT(t, "carol", time.Hour), outsideJWT(t, "alice", time.Minute)
			a.revokeAsAdmin(t, fields{"token": revoked})
			b.repeatUntil(t, reporting(revoked), 401)
			b.do(t, known.calling()).passed(t)
			wantOthersToWork := func(s *server) {
				s.do(t, reporting(f.apiKey)).passedAs(t, keyHolder("pipeline"))
				s.do(t, reporting(outsideJWT(t, "alice", time.Hour))).passedAs(t, alice)
				got := s.do(t, reporting(due))
				got.passedAs(t, alice)
				wantHeader(t, got.header, "Authorization")
			}

			fault.begin(redis)
			trustEnds := time.Now().Add(trustAtMost)
			// These are answered while the fault lasts, so no wait is endless.
			for _, r := range []request{
				upgrading(), unseen.calling(), known.renewing(), known.signingOut(), f.introducing("bob"), rotatingOnDemand(due),
			} {
				b.do(t, r).refused(t, 503, "unavailable")
			}
			wantOthersToWork(b)
			b.logs.await(t, "no contact with Redis; trying again")

			late := f.node(redis.URL())
			late.do(t, known.calling()).refused(t, 503, "unavailable")
			late.do(t, reporting(f.apiKey)).passedAs(t, keyHolder("pipeline"))
			late.do(t, reporting(revoked)).refused(t, 503, "unavailable")

			time.Sleep(time.Until(trustEnds))
			b.do(t, known.calling()).refused(t, 503, "unavailable")
			b.reload(f.caddyfile)
			wantOthersToWork(b)
			b.do(t, reporting(revoked)).refused(t, 401, "token_revoked")

			fault.end(redis)
			awaitStore(t, a, b, late)
			for _, s := range []*server{b, late} {
				s.logs.await(t, "contact with Redis is back")
				s.do(t, known.calling()).passedAs(t, webClient)
				s.do(t, reporting(revoked)).refused(t, 401, "token_revoked")
				s.granted(t, rotatingOnDemand(due))
			}
			wantToActAsOne(t, f, late, b)
		})
	}
}

func TestRedisFlushEndsSessionsAndLeavesKnownRevocations(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{}), newFleet(t)
	a, b := f.pair(redis.URL())
	session, revoked := a.granted(t, upgrading()), outsideJWT(t, "carol", time.Hour)
	a.revokeAsAdmin(t, fields{"token": revoked})
	b.repeatUntil(t, reporting(revoked), 401)
	b.do(t, session.calling()).passed(t)

	redis.Flush()
	b.repeatUntil(t, session.calling(), 401).refused(t, 401, "token_revoked")
	b.do(t, session.renewing()).refused(t, 401, "invalid_credential")
	b.do(t, reporting(revoked)).refused(t, 401, "token_revoked")
	wantToActAsOne(t, f, a, b)
}
