package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestRedisRacesHaveOneWinner(t *testing.T) {
	t.Parallel()
	const races = 200
	f := harness.NewFleet(t).Quiet()
	a, b := f.Pair(testkit.StartRedis(t, testkit.RedisOptions{}).URL())

	t.Run("refresh", func(t *testing.T) {
		current := a.Granted(t, harness.Upgrading())
		for range races {
			current = renewedOnce(t, current, a, b)
		}
		b.Do(t, current.Calling()).PassedAs(t, harness.WebClient)
	})
	t.Run("rotation", func(t *testing.T) {
		for range races {
			token := harness.OutsideJWT(t, "alice", time.Minute)
			wantOneValue(t, harness.RaceAcross(t, harness.Reporting(token), a, b), func(got harness.Reply) string {
				got.Passed(t)
				return signedPart(got.Header.Get("Authorization"))
			})
		}
	})
	t.Run("human_id", func(t *testing.T) {
		for user := range races {
			wantOneValue(t, harness.RaceAcross(t, f.Introducing(fmt.Sprint("user ", user)), a, b), func(got harness.Reply) string {
				var body struct {
					HumanID string `json:"human_id"`
				}
				got.Answered(t, &body)
				return body.HumanID
			})
		}
	})
}

// signedPart is what tells successors apart: each node makes its own signature.
func signedPart(token string) string { return token[:max(0, strings.LastIndexByte(token, '.'))] }

func wantOneValue(t *testing.T, replies []harness.Reply, valueOf func(harness.Reply) string) {
	t.Helper()
	first := valueOf(replies[0])
	for _, got := range replies {
		if value := valueOf(got); value == "" || value != first {
			t.Fatalf("one reply has %q, and another %q", first, value)
		}
	}
}

func renewedOnce(t *testing.T, spent harness.Grant, nodes ...*harness.Server) (next harness.Grant) {
	t.Helper()
	winners := 0
	for _, got := range harness.RaceAcross(t, spent.Renewing(), nodes...) {
		if got.Status == http.StatusOK {
			got.Answered(t, &next)
			winners++
		} else {
			got.Refused(t, 401, "refresh_token_reused")
		}
	}
	if winners != 1 {
		t.Fatalf("a refresh token was honoured %d times", winners)
	}
	return next
}

// ending is a credential that works until end is called.
type ending struct {
	use harness.Request
	end func()
}

// endings has one of each way in which a node can end a credential.
func endings(t *testing.T, f *harness.Fleet, s *harness.Server) map[string]ending {
	t.Helper()
	send := func(r harness.Request) func() { return func() { s.Do(t, r).Answered(t, &harness.Grant{}) } }
	admin := func(what harness.Fields) func() { return func() { s.RevokeAsAdmin(t, what) } }
	renewed, revoked, parent := s.Granted(t, harness.Upgrading()), s.Granted(t, harness.Upgrading()), s.Granted(t, harness.Upgrading())
	child := s.Granted(t, harness.Post("/auth/child", harness.Fields{"refresh_token": parent.Refresh}).As(parent.Access))
	vouched := s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"user_id": "bob"}).As(f.Secret))
	outside := harness.OutsideJWT(t, "carol", time.Hour)
	return map[string]ending{
		"renewal":      {renewed.Calling(), send(renewed.Renewing())},
		"session":      {revoked.Calling(), send(revoked.SigningOut())},
		"child":        {child.Calling(), send(harness.Post("/auth/revoke", harness.Fields{"token": child.Access}))},
		"app user":     {vouched.Calling(), admin(harness.Fields{"source": "web", "user": "bob"})},
		"outside JWT":  {harness.Reporting(outside), admin(harness.Fields{"token": outside})},
		"outside user": {harness.Reporting(harness.OutsideJWT(t, "dave", time.Hour)), admin(harness.Fields{"source": "default", "user": "dave"})},
	}
}

// wantToActAsOne has b learn of all that a ends, and spends a refresh token on both.
func wantToActAsOne(t *testing.T, f *harness.Fleet, a, b *harness.Server) {
	t.Helper()
	for name, e := range endings(t, f, a) {
		t.Log(name)
		a.Do(t, e.use).Passed(t)
		b.Do(t, e.use).Passed(t)
		e.end()
		a.Do(t, e.use).Refused(t, 401, "token_revoked")
		b.RepeatUntil(t, e.use, 401).Refused(t, 401, "token_revoked")
	}
	b.Do(t, renewedOnce(t, a.Granted(t, harness.Upgrading()), a, b).Calling()).PassedAs(t, harness.WebClient)
}

// leastACL is the rule in docs/redis.md.
const leastACL = "~authgate:* +get +set +del +scan +pttl +eval +evalsha +info +client|tracking"

func TestRedisOfEachKind(t *testing.T) {
	t.Parallel()
	guardedBy := func(acl string) testkit.RedisOptions {
		return testkit.RedisOptions{User: "gate", Password: harness.RedisPassword, ACL: acl, TLS: true}
	}
	for name, start := range map[string]func(*testing.T) (url string){
		"password and database": func(t *testing.T) string {
			url := testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: harness.RedisPassword, ACL: leastACL + " +select"}).URL()
			return strings.Replace(url, "redis://", "valkey://", 1) + "/3"
		},
		"client certificate": func(t *testing.T) string {
			return testkit.StartRedis(t, testkit.RedisOptions{Password: harness.RedisPassword, ClientCert: true}).URL()
		},
		"sentinel": func(t *testing.T) string { return testkit.StartRedisSentinel(t, guardedBy(leastACL)).URL() },
		"cluster": func(t *testing.T) string {
			return testkit.StartRedisCluster(t, guardedBy(leastACL+" +cluster|slots +asking")).URL()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := harness.NewFleet(t)
			a, b := f.Pair(start(t))
			wantToActAsOne(t, f, a, b)
			if log := a.Logs.String(); strings.Contains(log, "maxmemory") || strings.Contains(log, "permission") {
				t.Error("the log warns of a Redis that is set up well")
			}
		})
	}
}

func TestRedisWithAWrongPassword(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{Password: "another"})
	s := harness.NewFleet(t).Node("redis://:" + harness.RedisPasswordCore + "@" + redis.Addr)
	s.Logs.Await(t, "cannot use Redis", "wrong user or password", redis.Addr)
	got := s.Do(t, harness.Upgrading())
	if got.Refused(t, 503, "unavailable"); strings.Contains(got.Body, redis.Addr) {
		t.Errorf("%s, which tells a client where Redis is", got)
	}
}

func TestRedisThatMayEvictOrIsFull(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{Config: []string{"maxmemory 64mb", "maxmemory-policy volatile-lru"}})
	s := harness.NewFleet(t).Node(redis.URL())
	s.Logs.Await(t, `"warn"`, "set maxmemory-policy to noeviction", "volatile-lru")
	harness.AwaitStore(t, s)
	kept, revoked := s.Granted(t, harness.Upgrading()), s.Granted(t, harness.Upgrading())

	redis.Do("CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", "1")
	s.Do(t, harness.Upgrading()).Refused(t, 503, "unavailable")
	s.Do(t, kept.Renewing()).Refused(t, 503, "unavailable")
	s.Logs.Await(t, "Redis refuses an operation with OOM")
	s.Do(t, kept.Calling()).PassedAs(t, harness.WebClient)
	s.Do(t, revoked.SigningOut()).Answered(t, &harness.Grant{})
	s.Do(t, revoked.Calling()).Refused(t, 401, "token_revoked")

	redis.Do("CONFIG", "SET", "maxmemory", "0")
	s.Granted(t, kept.Renewing())
}

func TestRedisIsNotAskedAboutKnownCredentials(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{}), harness.NewFleet(t).Quiet()
	a, b := f.Pair(redis.URL())
	known := []harness.Request{a.Granted(t, harness.Upgrading()).Calling(), harness.Reporting(harness.OutsideJWT(t, "alice", time.Hour)), harness.Reporting(f.ApiKey)}
	// The session's own notice may still be on its way, and costs one more read.
	harness.Eventually(t, "a run of requests without a command", func() bool {
		for _, r := range known {
			b.Do(t, r).Passed(t)
		}
		return commandsForRecords(redis, func() {
			for range 50 {
				for _, r := range known {
					b.Do(t, r)
				}
			}
		}) == ""
	})
	unknown := a.Granted(t, harness.Upgrading())
	if commandsForRecords(redis, func() { b.Do(t, unknown.Calling()) }) == "" {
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
