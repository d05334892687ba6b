package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

func TestRedisRacesHaveOneWinner(t *testing.T) {
	t.Parallel()
	const races = 200
	f := newFleet(t).quiet()
	a, b := f.pair(testkit.StartRedis(t, testkit.RedisOptions{}).URL())

	t.Run("refresh", func(t *testing.T) {
		current := a.granted(t, upgrading())
		for range races {
			current = renewedOnce(t, current, a, b)
		}
		b.do(t, current.calling()).passedAs(t, webClient)
	})
	t.Run("rotation", func(t *testing.T) {
		for range races {
			token := outsideJWT(t, "alice", time.Minute)
			wantOneValue(t, raceAcross(t, reporting(token), a, b), func(got reply) string {
				got.passed(t)
				return signedPart(got.header.Get("Authorization"))
			})
		}
	})
	t.Run("human_id", func(t *testing.T) {
		for user := range races {
			wantOneValue(t, raceAcross(t, f.introducing(fmt.Sprint("user ", user)), a, b), func(got reply) string {
				var body struct {
					HumanID string `json:"human_id"`
				}
				got.answered(t, &body)
				return body.HumanID
			})
		}
	})
}

// signedPart is what tells successors apart: each node makes its own signature.
func signedPart(token string) string { return token[:max(0, strings.LastIndexByte(token, '.'))] }

func wantOneValue(t *testing.T, replies []reply, valueOf func(reply) string) {
	t.Helper()
	first := valueOf(replies[0])
	for _, got := range replies {
		if value := valueOf(got); value == "" || value != first {
			t.Fatalf("one reply has %q, and another %q", first, value)
		}
	}
}

func renewedOnce(t *testing.T, spent grant, nodes ...*server) (next grant) {
	t.Helper()
	winners := 0
	for _, got := range raceAcross(t, spent.renewing(), nodes...) {
		if got.status == http.StatusOK {
			got.answered(t, &next)
			winners++
		} else {
			got.refused(t, 401, "refresh_token_reused")
		}
	}
	if winners != 1 {
		t.Fatalf("a refresh token was honoured %d times", winners)
	}
	return next
}

// ending is a credential that works until end is called.
type ending struct {
	use request
	end func()
}

// endings has one of each way in which a node can end a credential.
func endings(t *testing.T, f *fleet, s *server) map[string]ending {
	t.Helper()
	send := func(r request) func() { return func() { s.do(t, r).answered(t, &grant{}) } }
	admin := func(what fields) func() { return func() { s.revokeAsAdmin(t, what) } }
	renewed, revoked, parent := s.granted(t, upgrading()), s.granted(t, upgrading()), s.granted(t, upgrading())
	child := s.granted(t, post("/auth/child", fields{"refresh_token": parent.Refresh}).as(parent.Access))
	vouched := s.granted(t, post("/auth/upgrade", fields{"user_id": "bob"}).as(f.secret))
	outside := outsideJWT(t, "carol", time.Hour)
	return map[string]ending{
		"renewal":      {renewed.calling(), send(renewed.renewing())},
		"session":      {revoked.calling(), send(revoked.signingOut())},
		"child":        {child.calling(), send(post("/auth/revoke", fields{"token": child.Access}))},
		"app user":     {vouched.calling(), admin(fields{"source": "web", "user": "bob"})},
		"outside JWT":  {reporting(outside), admin(fields{"token": outside})},
		"outside user": {reporting(outsideJWT(t, "dave", time.Hour)), admin(fields{"source": "default", "user": "dave"})},
	}
}

// wantToActAsOne has b learn of all that a ends, and spends a refresh token on both.
func wantToActAsOne(t *testing.T, f *fleet, a, b *server) {
	t.Helper()
	for name, e := range endings(t, f, a) {
		t.Log(name)
		a.do(t, e.use).passed(t)
		b.do(t, e.use).passed(t)
		e.end()
		a.do(t, e.use).refused(t, 401, "token_revoked")
		b.repeatUntil(t, e.use, 401).refused(t, 401, "token_revoked")
	}
	b.do(t, renewedOnce(t, a.granted(t, upgrading()), a, b).calling()).passedAs(t, webClient)
}

// leastACL is the rule in docs/redis.md.
const leastACL = "~authgate:* +get +set +del +scan +pttl +eval +evalsha +info +client|tracking"

func TestRedisOfEachKind(t *testing.T) {
	t.Parallel()
	guardedBy := func(acl string) testkit.RedisOptions {
		return testkit.RedisOptions{User: "gate", Password: redisPassword, ACL: acl, TLS: true}
	}
	for name, start := range map[string]func(*testing.T) (url string){
		"password and database": func(t *testing.T) string {
			url := testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: redisPassword, ACL: leastACL + " +select"}).URL()
			return strings.Replace(url, "redis://", "valkey://", 1) + "/3"
		},
		"client certificate": func(t *testing.T) string {
			return testkit.StartRedis(t, testkit.RedisOptions{Password: redisPassword, ClientCert: true}).URL()
		},
		"sentinel": func(t *testing.T) string { return testkit.StartRedisSentinel(t, guardedBy(leastACL)).URL() },
		"cluster": func(t *testing.T) string {
			return testkit.StartRedisCluster(t, guardedBy(leastACL+" +cluster|slots +asking")).URL()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFleet(t)
			a, b := f.pair(start(t))
			wantToActAsOne(t, f, a, b)
			if log := a.logs.String(); strings.Contains(log, "maxmemory") || strings.Contains(log, "permission") {
				t.Error("the log warns of a Redis that is set up well")
			}
		})
	}
}

func TestRedisWithAWrongPassword(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{Password: "another"})
	s := newFleet(t).node("redis://:" + redisPasswordCore + "@" + redis.Addr)
	s.logs.await(t, "cannot use Redis", "wrong user or password", redis.Addr)
	got := s.do(t, upgrading())
	if got.refused(t, 503, "unavailable"); strings.Contains(got.body, redis.Addr) {
		t.Errorf("%s, which tells a client where Redis is", got)
	}
}

func TestRedisThatMayEvictOrIsFull(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{Config: []string{"maxmemory 64mb", "maxmemory-policy volatile-lru"}})
	s := newFleet(t).node(redis.URL())
	s.logs.await(t, `"warn"`, "set maxmemory-policy to noeviction", "volatile-lru")
	awaitStore(t, s)
	kept, revoked := s.granted(t, upgrading()), s.granted(t, upgrading())

	redis.Do("CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", "1")
	s.do(t, upgrading()).refused(t, 503, "unavailable")
	s.do(t, kept.renewing()).refused(t, 503, "unavailable")
	s.logs.await(t, "Redis refuses an operation with OOM")
	s.do(t, kept.calling()).passedAs(t, webClient)
	s.do(t, revoked.signingOut()).answered(t, &grant{})
	s.do(t, revoked.calling()).refused(t, 401, "token_revoked")

	redis.Do("CONFIG", "SET", "maxmemory", "0")
	s.granted(t, kept.renewing())
}

func TestRedisIsNotAskedAboutKnownCredentials(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{}), newFleet(t).quiet()
	a, b := f.pair(redis.URL())
	known := []request{a.granted(t, upgrading()).calling(), reporting(outsideJWT(t, "alice", time.Hour)), reporting(f.apiKey)}
	// The session's own notice may still be on its way, and costs one more read.
	eventually(t, "a run of requests without a command", func() bool {
		for _, r := range known {
			b.do(t, r).passed(t)
		}
		return commandsForRecords(redis, func() {
			for range 50 {
				for _, r := range known {
					b.do(t, r)
				}
			}
		}) == ""
	})
	unknown := a.granted(t, upgrading())
	if commandsForRecords(redis, func() { b.do(t, unknown.calling()) }) == "" {
		t.Error("a new token took no command either, so this test cannot see them")
	}
}

// commandsForRecords has Redis refuse and list all commands on keys, but for the heartbeat's.
func commandsForRecords(redis *testkit.Redis, during func()) string {
	redis.Do("ACL", "SETUSER", "default", "resetkeys", "~authgate:format:*")
	defer redis.Do("ACL", "SETUSER", "default", "allkeys")
	redis.Do("ACL", "LOG", "RESET")
	during()
	return strings.Trim(redis.Do("ACL", "LOG"), "[]")
}
