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
		"cluster, replica down":    clusterReplicaDown,
		"cluster, primary demoted": clusterPrimaryDemoted,
		"cluster, importer frozen": clusterImporterFrozen,
		"mended connection":        aMendedConnectionIsAGap,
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
	before := g.told("")
	redis.Kill()
	eventually(t, "the outage", func() bool { return g.status.Load().err != nil })
	if g.told("") != before {
		t.Error("memory was distrusted as soon as the connection closed")
	}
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

func aMendedConnectionIsAGap(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	g := connected(t, redis.URL())
	before := g.told("")
	redis.Do("CLIENT", "KILL", "TYPE", "normal")
	eventually(t, "the gap to be announced", func() bool { return g.told("") > before })
	g.await("k", "")
	redis.Do("SET", prefix+"k", "v")
	g.await("k", "v")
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

	finish := beginMove(cluster, from, to)
	from.Do("MIGRATE", "127.0.0.1", strings.Split(to.Addr, ":")[1], prefix+onFirstNode, "0", "30000", "AUTH", password)
	g.put(onFirstNode, "w")
	g.put(absent, "v")
	g.await(onFirstNode, "w")

	finish()
	to.Do("SET", prefix+onFirstNode, "x")
	g.await(onFirstNode, "x")
	idle.await(absent, "v")
	if strings.Contains(g.logged()+idle.logged(), "does not lead to") {
		t.Error("the new primary was taken for an outage")
	}
}

func clusterReplicaDown(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, testkit.RedisOptions{})
	replica := cluster.AddReplica(cluster.Nodes[0])
	for _, node := range cluster.Nodes {
		node.Await(strings.Split(replica.Addr, ":")[1], "CLUSTER", "SLOTS")
	}
	g := connected(t, replica.URL())
	replica.Kill()
	time.Sleep(2 * beatEvery)
	g.put(onFirstNode, "v")
	connected(t, cluster.URL()).await(onFirstNode, "v")
}

func clusterPrimaryDemoted(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, testkit.RedisOptions{})
	replica := cluster.AddReplica(cluster.Nodes[0])
	for _, node := range cluster.Nodes {
		node.Await(strings.Split(replica.Addr, ":")[1], "CLUSTER", "SLOTS")
	}
	g := knowing(t, cluster.URL(), onFirstNode)
	before := g.status.Load().contact
	replica.Do("CLUSTER", "FAILOVER", "TAKEOVER")
	replica.Await("OK", "SET", prefix+onFirstNode, "w")
	g.await(onFirstNode, "w")
	eventually(t, "a new client, without the old routes", func() bool { return before.alive.Err() != nil })
}

func clusterImporterFrozen(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, testkit.RedisOptions{})
	to := cluster.AddNode()
	g := connected(t, cluster.URL())
	beginMove(cluster, cluster.Nodes[0], to)
	g.put(onFirstNode, "v")
	to.Freeze()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if _, err := g.Get(ctx, onFirstNode); !errors.Is(err, errSilent) {
		t.Errorf("got %v, want the wait to be cut short", err)
	}
}
