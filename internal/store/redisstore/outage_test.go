//go:build unix

package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
)

func TestOutages(t *testing.T) {
	t.Parallel()
	together(t, map[string]func(*testing.T){
		"start while down":         startWhileDown,
		"start while frozen":       startWhileFrozen,
		"kill and restart":         killAndRestart,
		"dropped connection":       aDroppedConnectionMissesNothing,
		"freeze":                   freeze,
		"demotion":                 demotion,
		"scan over a restart":      scanOverARestart,
		"sentinel, primary up":     func(t *testing.T) { sentinelFailover(t, func(*testkit.Redis) {}) },
		"sentinel, primary killed": func(t *testing.T) { sentinelFailover(t, (*testkit.Redis).Kill) },
		"sentinel, primary frozen": func(t *testing.T) { sentinelFailover(t, (*testkit.Redis).Freeze) },
		"sentinels down or behind": sentinelsDownOrBehind,
		"cluster, node frozen":     clusterNodeFrozen,
		"cluster, failover":        clusterFailover,
		"cluster, slot moves":      clusterSlotMoves,
	})
}

// knowing returns a gateway that has "v" in memory for a key, with no notice on its way.
func knowing(t *testing.T, url, key string) *gateway {
	t.Helper()
	writer := connected(t, url)
	writer.put(key, "v")
	check(t, writer.Close())
	g := connected(t, url)
	g.await(key, "v")
	return g
}

func startWhileDown(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{Password: password})
	redis.Kill()
	g := open(t, redis.URL())
	g.wantAllToFail()
	g.awaitOnce(lostLine)
	redis.Restart()
	g.awaitOnce(backLine)
	if g.told("") == 0 {
		t.Error("the first contact was not announced")
	}
	g.put("k", "v")
}

func startWhileFrozen(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	redis.Freeze()
	g, closed := open(t, redis.URL()), open(t, redis.URL())
	g.wantAllToFail()
	check(t, closed.Close())
	redis.Thaw()
	g.put("k", "v")
}

func killAndRestart(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{AOF: true})
	g := knowing(t, redis.URL(), "k")
	redis.Kill()
	g.await("k", "unavailable")
	g.wantAllToFail()
	g.awaitOnce(lostLine)
	redis.Restart()
	g.await("k", "v")
	g.put("other", "v")
	redis.Do("SET", prefix+"k", "w")
	g.await("k", "w")
}

func aDroppedConnectionMissesNothing(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: password, ACL: aclRule})
	g := knowing(t, redis.URL(), "k")
	redis.Do("ACL", "SETUSER", "gate", "off")
	redis.Do("CLIENT", "KILL", "USER", "gate")
	redis.Do("SET", prefix+"k", "w")
	redis.Do("ACL", "SETUSER", "gate", "on")
	g.await("k", "w")
}

func freeze(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	g := knowing(t, redis.URL(), "k")
	redis.Freeze()
	frozen := time.Now()
	eventually(t, "a swap to run out of time", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		_, err := g.Swap(ctx, "unknown", nil, record("v"))
		return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, errSilent)
	})
	if g.told("unknown") == 0 {
		t.Error("a swap without an outcome was not announced")
	}
	// More than rueidis can queue, and without a deadline.
	var group sync.WaitGroup
	for range 3 * maxRunning {
		group.Go(func() {
			if _, err := g.Get(context.Background(), "k"); err == nil {
				t.Error("a frozen server answered")
			}
		})
	}
	group.Wait()
	g.await("k", "unavailable")
	t.Logf("memory was distrusted after %v", time.Since(frozen))
	g.awaitOnce(lostLine)
	redis.Thaw()
	g.await("k", "v")
	g.awaitOnce(backLine)
}

func demotion(t *testing.T) {
	group := testkit.StartRedisSentinel(t, testkit.RedisOptions{})
	group.Sentinel.Kill()
	g := knowing(t, group.Primary.URL(), "k")
	group.Replica.Do("REPLICAOF", "NO", "ONE")
	group.Primary.Do(append([]string{"REPLICAOF"}, strings.Split(group.Replica.Addr, ":")...)...)
	g.await("k", "unavailable")
	g.awaitOnce("is a replica")
	g.wantAllToFail()
	group.Primary.Do("REPLICAOF", "NO", "ONE")
	g.put("k", "w")
}

func scanOverARestart(t *testing.T) {
	const records = 200
	redis := testkit.StartRedis(t, testkit.RedisOptions{Config: []string{"appendonly yes"}})
	g := connected(t, redis.URL())
	for i := range records {
		g.put(fmt.Sprint(i), fmt.Sprint(i))
	}
	seen, cursor := map[string]bool{}, ""
	for pages := 0; pages == 0 || cursor != ""; pages++ {
		if pages == 5 {
			redis.Restart()
		}
		eventually(t, "a page", func() bool {
			page, err := g.Scan(t.Context(), store.Range{Cursor: cursor, Limit: 10})
			for _, entry := range page.Entries {
				seen[string(entry.Value)] = true
			}
			if err == nil {
				cursor = page.Next
			}
			return err == nil
		})
	}
	if len(seen) != records {
		t.Errorf("saw %d of %d records", len(seen), records)
	}
}

func sentinelFailover(t *testing.T, fault func(*testkit.Redis)) {
	group := testkit.StartRedisSentinel(t, testkit.RedisOptions{})
	g := knowing(t, group.URL(), "k")
	group.Replica.Await("v", "GET", prefix+"k")
	// Otherwise the sentinel would end the old primary's connections in the end.
	group.Primary.Do("ACL", "SETUSER", "default", "-slaveof", "-replicaof", "-client|kill")
	fault(group.Primary)
	group.FailOver()
	group.Primary.Do("SET", prefix+"k", "w")
	g.await("k", "w")
	g.put("k", "x")
	group.Primary.Await("x", "GET", prefix+"k")
}

func sentinelsDownOrBehind(t *testing.T) {
	// A sentinel of another group stands for one that has missed a failover.
	behind, group := testkit.StartRedisSentinel(t, testkit.RedisOptions{}), testkit.StartRedisSentinel(t, testkit.RedisOptions{})
	group.FailOver()
	group.Primary.Do("SET", prefix+"k", "v")
	g := connected(t, behind.URL()+"&addr="+group.Sentinel.Addr)
	g.await("k", "v")

	behind.Sentinel.Kill()
	time.Sleep(2 * beatEvery)
	g.put("k", "w")
	group.Sentinel.Freeze()
	g.await("k", "unavailable")
	group.Sentinel.Thaw()
	g.await("k", "w")
}

// onFirstNode is a key in slot 3300.
const onFirstNode = "{b}"

func clusterNodeFrozen(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, testkit.RedisOptions{})
	g := knowing(t, cluster.URL(), "k")
	for _, node := range cluster.Nodes {
		if strings.Contains(node.Do("INFO", "errorstats"), "MOVED") {
			t.Errorf("a command went to %s, which does not have its key", node.Addr)
		}
	}
	// A node that has neither the key nor the format, so that only the heartbeat asks it.
	for _, node := range cluster.Nodes {
		if node.Do("DBSIZE") == "0" {
			node.Freeze()
			g.await("k", "unavailable")
			g.awaitOnce(node.Addr + ": no answer")
			node.Thaw()
			g.await("k", "v")
			return
		}
	}
	t.Fatal("two keys are on three nodes")
}

func clusterFailover(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, testkit.RedisOptions{})
	old := cluster.Nodes[0]
	replica := cluster.AddReplica(old)
	for _, node := range cluster.Nodes {
		node.Await(strings.Split(replica.Addr, ":")[1], "CLUSTER", "SLOTS")
	}
	// The only address in the URL is the one that goes away.
	g := knowing(t, old.URL(), onFirstNode)
	replica.Await("1", "CLUSTER", "COUNTKEYSINSLOT", old.Do("CLUSTER", "KEYSLOT", onFirstNode))
	old.Kill()
	replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
	replica.Await("OK", "SET", prefix+onFirstNode, "w")
	g.await(onFirstNode, "w")
	replica.Do("SET", prefix+onFirstNode, "x")
	g.await(onFirstNode, "x")
}

func clusterSlotMoves(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, testkit.RedisOptions{User: "gate", Password: password, ACL: aclRule})
	from, to := cluster.Nodes[0], cluster.AddNode()
	g := knowing(t, cluster.URL(), onFirstNode)
	// This one reads nothing during the move, and no notice tells it of the new node.
	idle, absent := connected(t, cluster.URL()), onFirstNode+"absent"
	idle.await(absent, "")

	slot, toID := from.Do("CLUSTER", "KEYSLOT", onFirstNode), to.Do("CLUSTER", "MYID")
	to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", from.Do("CLUSTER", "MYID"))
	from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", toID)
	from.Do("MIGRATE", "127.0.0.1", strings.Split(to.Addr, ":")[1], prefix+onFirstNode, "0", "30000", "AUTH", password)
	g.put(onFirstNode, "w")
	g.put(absent, "v")
	g.await(onFirstNode, "w")

	for _, node := range []*testkit.Redis{to, from, cluster.Nodes[1], cluster.Nodes[2]} {
		node.Do("CLUSTER", "SETSLOT", slot, "NODE", toID)
	}
	to.Do("SET", prefix+onFirstNode, "x")
	g.await(onFirstNode, "x")
	idle.await(absent, "v")
}
