package test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// What docs/redis.md promises.
const (
	noticeWithin = time.Second
	trustAtMost  = 5 * time.Second
)

func TestRedisNodeThatWasCutOffMissesNothing(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{User: "b", Password: harness.RedisPassword, ACL: leastACL}), harness.NewFleet(t)
	a, b := f.Node("redis://:"+harness.RedisPasswordCore+"+%2F%40%25@"+redis.Addr), f.Node(redis.URL())
	harness.AwaitStore(t, a, b)
	all, kept := endings(t, f, a), a.Granted(t, harness.Upgrading())
	for _, e := range all {
		b.Do(t, e.use).Passed(t)
	}

	redis.Do("ACL", "SETUSER", "b", "off")
	redis.Do("CLIENT", "KILL", "USER", "b")
	for _, e := range all {
		e.end()
	}
	b.Do(t, harness.Upgrading()).Refused(t, 503, "unavailable")
	redis.Do("ACL", "SETUSER", "b", "on")

	// Once it reads a session again, it must know all.
	b.RepeatUntil(t, kept.Calling(), 200)
	for name, e := range all {
		t.Log(name)
		b.Do(t, e.use).Refused(t, 401, "token_revoked")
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
			redis, f := testkit.StartRedis(t, testkit.RedisOptions{AOF: true, Password: harness.RedisPassword}), harness.NewFleet(t)
			a, b := f.Pair(redis.URL())
			known, unseen := a.Granted(t, harness.Upgrading()), a.Granted(t, harness.Upgrading())
			revoked, due := harness.OutsideJWT(t, "carol", time.Hour), harness.OutsideJWT(t, "alice", time.Minute)
			a.RevokeAsAdmin(t, harness.Fields{"token": revoked})
			b.RepeatUntil(t, harness.Reporting(revoked), 401)
			b.Do(t, known.Calling()).Passed(t)
			wantOthersToWork := func(s *harness.Server) {
				s.Do(t, harness.Reporting(f.ApiKey)).PassedAs(t, harness.KeyHolder("pipeline"))
				s.Do(t, harness.Reporting(harness.OutsideJWT(t, "alice", time.Hour))).PassedAs(t, harness.Alice)
				got := s.Do(t, harness.Reporting(due))
				got.PassedAs(t, harness.Alice)
				harness.WantHeader(t, got.Header, "Authorization")
			}

			fault.begin(redis)
			trustEnds := time.Now().Add(trustAtMost)
			// These are answered while the fault lasts, so no wait is endless.
			for _, r := range []harness.Request{
				harness.Upgrading(), unseen.Calling(), known.Renewing(), known.SigningOut(), f.Introducing("bob"), harness.RotatingOnDemand(due),
			} {
				b.Do(t, r).Refused(t, 503, "unavailable")
			}
			wantOthersToWork(b)
			b.Logs.Await(t, "no contact with Redis; trying again")

			late := f.Node(redis.URL())
			late.Do(t, known.Calling()).Refused(t, 503, "unavailable")
			late.Do(t, harness.Reporting(f.ApiKey)).PassedAs(t, harness.KeyHolder("pipeline"))
			late.Do(t, harness.Reporting(revoked)).Refused(t, 503, "unavailable")

			time.Sleep(time.Until(trustEnds))
			b.Do(t, known.Calling()).Refused(t, 503, "unavailable")
			b.Reload(f.Caddyfile)
			wantOthersToWork(b)
			b.Do(t, harness.Reporting(revoked)).Refused(t, 401, "token_revoked")

			fault.end(redis)
			harness.AwaitStore(t, a, b, late)
			for _, s := range []*harness.Server{b, late} {
				s.Logs.Await(t, "contact with Redis is back")
				s.Do(t, known.Calling()).PassedAs(t, harness.WebClient)
				s.Do(t, harness.Reporting(revoked)).Refused(t, 401, "token_revoked")
				s.Granted(t, harness.RotatingOnDemand(due))
			}
			wantToActAsOne(t, f, late, b)
		})
	}
}

func TestRedisFlushEndsSessionsAndLeavesKnownRevocations(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{}), harness.NewFleet(t)
	a, b := f.Pair(redis.URL())
	session, revoked := a.Granted(t, harness.Upgrading()), harness.OutsideJWT(t, "carol", time.Hour)
	a.RevokeAsAdmin(t, harness.Fields{"token": revoked})
	b.RepeatUntil(t, harness.Reporting(revoked), 401)
	b.Do(t, session.Calling()).Passed(t)

	redis.Flush()
	b.RepeatUntil(t, session.Calling(), 401).Refused(t, 401, "token_revoked")
	b.Do(t, session.Renewing()).Refused(t, 401, "invalid_credential")
	b.Do(t, harness.Reporting(revoked)).Refused(t, 401, "token_revoked")
	wantToActAsOne(t, f, a, b)
}
