package redisstore

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/testkit"
)

const pollingLine = "records are read again"

func TestWithoutTracking(t *testing.T) {
	t.Parallel()
	untracked := allowing(firstACL + " -client|tracking")
	one := func(options testkit.RedisOptions) func(*testing.T) {
		return func(t *testing.T) { wantChangesToBeSeen(t, testkit.StartRedis(t, options).URL()+"/2") }
	}
	together(t, map[string]func(*testing.T){
		"no CLIENT":     one(renamed("CLIENT")),
		"no HELLO":      one(renamed("HELLO")),
		"no permission": one(untracked),
		"sentinel":      func(t *testing.T) { wantChangesToBeSeen(t, testkit.StartRedisSentinel(t, untracked).URL()) },
		"cluster":       func(t *testing.T) { wantChangesToBeSeen(t, testkit.StartRedisCluster(t, untracked).URL()) },
		"cluster without HELLO": func(t *testing.T) {
			wantChangesToBeSeen(t, testkit.StartRedisCluster(t, renamed("HELLO")).URL())
		},
		"replica without HELLO": aReplicaIsKnownWithoutHello,
		"other writers":         pollingNeedsNoMarkAndReadsLittle,
		"digests refused":       aFailedPollIsAChange,
		"restart":               pollingGoesOnAfterARestart,
	})
}

func wantChangesToBeSeen(t *testing.T, url string) {
	a, b := connected(t, url), connected(t, url)
	for _, value := range []string{"one", "two"} {
		keys := []string{"session/a", "session/b", "revoked/00", "revoked/01"}
		for _, key := range keys {
			b.recall(key)
			a.put(key, value)
		}
		for _, key := range keys {
			b.await(key, value)
		}
	}
	b.awaitOnce(pollingLine)
}

func aReplicaIsKnownWithoutHello(t *testing.T) {
	group := testkit.StartRedisSentinel(t, renamed("HELLO"))
	g := open(t, group.Replica.URL())
	g.awaitOnce("is a replica")
	g.wantAllToFail()
}

// Version 0.1.0 writes nothing but the record, as this test does.
func pollingNeedsNoMarkAndReadsLittle(t *testing.T) {
	redis := testkit.StartRedis(t, renamed("CLIENT"))
	g, shard := connected(t, redis.URL()), revocation.Keys()[7]
	redis.Do("MSET", prefix+shard, "aaa", prefix+"session/s", "v")
	g.await(shard, "aaa")
	g.await("session/s", "v")
	eventually(t, "the first poll", func() bool { return g.told(shard) > 0 && g.told("session/s") > 0 })
	g.await(shard, "aaa")

	counts := func() string { return fmt.Sprint(g.told(shard), g.told("session/s"), g.told("")) }
	before, polls := counts(), redis.Number("cmdstat_eval:calls=", "INFO", "commandstats")
	eventually(t, "more polls", func() bool { return redis.Number("cmdstat_eval:calls=", "INFO", "commandstats") > polls+2 })
	if after := counts(); after != before {
		t.Errorf("the notices went from %s to %s, though nothing was changed or read", before, after)
	}
	redis.Do("SET", prefix+shard, "aab")
	g.await(shard, "aab")
	redis.Do("DEL", prefix+shard, prefix+"session/s")
	g.await(shard, "")
	g.await("session/s", "")
}

func aFailedPollIsAChange(t *testing.T) {
	redis := testkit.StartRedis(t, allowing(aclRule+" -client|tracking"))
	g := connected(t, redis.URL())
	redis.Do("ACL", "SETUSER", "gate", "-eval")
	for _, value := range []string{"one", "two", "three"} {
		redis.Do("SET", prefix+"revoked/00", value)
		g.await("revoked/00", value)
	}
}

func pollingGoesOnAfterARestart(t *testing.T) {
	redis := testkit.StartRedis(t, renamed("CLIENT"))
	g := connected(t, redis.URL())
	redis.Kill()
	g.awaitOnce(lostLine)
	redis.Restart()
	for _, value := range []string{"one", "two"} {
		redis.Do("SET", prefix+"revoked/00", value)
		g.await("revoked/00", value)
	}
	g.awaitOnce(pollingLine)
}

func TestTrackingIsUsedWhereAllowed(t *testing.T) {
	t.Parallel()
	g := connected(t, testkit.StartRedisCluster(t, allowing(aclRule)).URL())
	g.await("k", "")
	time.Sleep(2 * pollEvery)
	if g.told("k") > 0 || strings.Contains(g.logged(), pollingLine) {
		t.Error("the store polls")
	}
}
