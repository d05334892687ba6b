//go:build unix

package ratelimit_test

import (
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/store/redisstore"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// node has a memory of its own, which two gateways in one process have not.
type node struct {
	*ratelimit.Limiter
	t     *testing.T
	store *redisstore.Store
	logs  *observer.ObservedLogs
	at    time.Time
}

func startNode(t *testing.T, redis *testkit.Redis) *node {
	s, err := redisstore.Open(redis.URL(), "test", zap.NewNop(), func(string) {})
	if err != nil {
		t.Fatal(err)
	}
	memory := ratelimit.New()
	t.Cleanup(func() { _, _ = s.Close(), memory.Close() })
	core, logs := observer.New(zap.InfoLevel)
	n := &node{ratelimit.NewLimiter(memory, s, zap.New(core)), t, s, logs, gatetest.Epoch}
	n.awaitRedis()
	return n
}

func (n *node) awaitRedis() {
	gatetest.Eventually(n.t, "Redis answers", func() bool { _, err := n.store.Get(n.t.Context(), "probe"); return err == nil })
}

func tenShared(user string) []ratelimit.Charge {
	return []ratelimit.Charge{{Limit: gatetest.Limits(`{"rate": "10/10h", "shared": true}`)[0], Who: ratelimit.Who{User: user}}}
}

func (n *node) send(user string, requests, want int) {
	n.t.Helper()
	passed := 0
	for range requests {
		if _, refused := n.Take(n.t.Context(), tenShared(user), n.at); refused == nil {
			passed++
		}
	}
	if passed != want {
		n.t.Errorf("%s: %d of %d passed, want %d", user, passed, requests, want)
	}
}

func TestANodeCountsAloneInAnOutageAndPaysAfterwards(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{AOF: true})
	a, b := startNode(t, redis), startNode(t, redis)
	b.send("greedy", 3, 3)
	a.send("greedy", 1, 1)
	a.send("modest", 2, 2)

	redis.Kill()
	a.send("greedy", 20, 6) // from the level that it last saw
	a.send("modest", 3, 3)
	a.Refund(t.Context(), tenShared("modest"), a.at)
	a.send("early", 4, 4)
	b.send("modest", 1, 1)

	redis.Restart()
	a.awaitRedis()
	b.awaitRedis()
	a.send("greedy", 1, 0)
	b.send("greedy", 1, 0)
	a.send("modest", 2, 2) // it pays once
	b.send("modest", 20, 10-2-2-1-2)
	// What has come back meanwhile is not owed.
	a.at = a.at.Add(3 * time.Hour)
	a.send("early", 20, 9)

	if lines := a.logs.All(); len(lines) != 2 || lines[0].Level != zap.WarnLevel || lines[1].Message != "the store counts shared limits again" {
		t.Errorf("the log has %v", lines)
	}
}

func TestASilentRedisHoldsNoRequestForGood(t *testing.T) {
	t.Parallel()
	s := gatetest.RedisStorage(t)
	g := gatetest.Start(t, s.Usual(t, gatetest.Route("/silent", `"rate_limits": [{"rate": "2/h", "shared": true}]`)))
	g.Send("GET /silent", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Passed)
	s.Redis.Freeze()
	defer s.Redis.Thaw()
	g.Send("GET /silent", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Passed).WantHeaders("RateLimit-Remaining: 0")
	g.Send("GET /silent", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.RateLimited)
	g.WantMessages(1, "this node counts by itself")
}
