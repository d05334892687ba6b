package redisstore

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/storetest"
	"github.com/authgate/authgate/internal/testkit"
)

// Each topology runs with TLS and with no more rights than aclRule gives.
func TestTopologies(t *testing.T) {
	t.Parallel()
	options := testkit.RedisOptions{User: "gate", Password: password, ACL: aclRule, TLS: true}
	together(t, map[string]func(*testing.T){
		"single":   func(t *testing.T) { exercise(t, testkit.StartRedis(t, options).URL()) },
		"cluster":  func(t *testing.T) { exercise(t, testkit.StartRedisCluster(t, options).URL()) },
		"sentinel": func(t *testing.T) { exercise(t, testkit.StartRedisSentinel(t, options).URL()) },
	})
}

func exercise(t *testing.T, url string) {
	var places atomic.Int32
	storetest.Run(t, func(t *testing.T) storetest.Backend {
		namespace := fmt.Sprint("place", places.Add(1))
		return storetest.Backend{Now: time.Now, Pass: time.Sleep, Open: func(changed store.Changed) (store.Store, error) {
			s, err := Open(url, namespace, zap.NewNop(), changed)
			if err == nil {
				eventually(t, "contact", func() bool { return s.status.Load().err == nil })
			}
			return s, err
		}}
	})
	t.Run("changes reach the other gateway", func(t *testing.T) {
		a, b := connected(t, url), connected(t, url)
		for i := range 20 {
			key := fmt.Sprint("seen/", i)
			b.await(key, "")
			a.put(key, "v")
			b.await(key, "v")
			if b.told(key) == 0 {
				t.Errorf("no notice named %s", key)
			}
		}
	})
	t.Run("split races have one winner", func(t *testing.T) { splitRaces(t, connected(t, url), connected(t, url)) })
}

func splitRaces(t *testing.T, a, b *gateway) {
	for race := range 300 {
		key := fmt.Sprint("race/", race)
		a.put(key, "unspent")
		var group sync.WaitGroup
		won := make(chan string, 4)
		for i, g := range []*gateway{a, b, a, b} {
			group.Go(func() {
				swapped, err := g.Swap(t.Context(), key, []byte("unspent"), record(strconv.Itoa(i)))
				if err != nil {
					t.Error(err)
				} else if swapped {
					won <- strconv.Itoa(i)
				}
			})
		}
		group.Wait()
		if len(won) != 1 {
			t.Fatalf("race %d had %d winners", race, len(won))
		}
		b.await(key, <-won)
	}
}

func TestOneServer(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for name, test := range map[string]func(*testing.T, *testkit.Redis){
		"keys and databases":  keysAndDatabases,
		"flush":               flushIsAChange,
		"expiry":              expiryIsAChange,
		"eviction":            evictionIsAChangeAndIsWarnedOf,
		"full memory":         aFullServerCanBeRead,
		"newer format":        aNewerFormatIsRefused,
		"damaged format":      aDamagedFormatIsRefused,
		"new store":           aNewStoreIsLogged,
		"lost race":           aLostRaceIsAChange,
		"foreign scan cursor": aForeignCursorIsRefused,
	} {
		tests[name] = func(t *testing.T) { test(t, testkit.StartRedis(t, testkit.RedisOptions{})) }
	}
	together(t, tests)
}

func keysAndDatabases(t *testing.T, redis *testkit.Redis) {
	connected(t, redis.URL()).put("k", "zero")
	other := connected(t, redis.URL()+"/3")
	other.await("k", "")
	other.put("k", "three")
	if got := redis.Do("MGET", prefix+"k", "authgate:format:test"); got != "[zero 1]" {
		t.Errorf("database 0 holds %s", got)
	}
	if _, err := Open(redis.URL(), "a:b", zap.NewNop(), func(string) {}); err == nil {
		t.Error("a namespace that lies inside another was accepted")
	}
}

func flushIsAChange(t *testing.T, redis *testkit.Redis) {
	g := connected(t, redis.URL())
	redis.Do("SET", prefix+"k", "v")
	eventually(t, "the notice", func() bool { return g.told("k") > 0 })
	g.await("k", "v")
	redis.Flush()
	g.await("k", "")
	redis.Await("1", "GET", "authgate:format:test")
}

func expiryIsAChange(t *testing.T, redis *testkit.Redis) {
	g := connected(t, redis.URL())
	g.put("k", "v")
	redis.Do("PEXPIRE", prefix+"k", "500")
	g.await("k", "")
}

func evictionIsAChangeAndIsWarnedOf(t *testing.T, redis *testkit.Redis) {
	redis.Do("CONFIG", "SET", "maxmemory-policy", "volatile-lru")
	unlimited := connected(t, redis.URL())
	redis.Do("CONFIG", "SET", "maxmemory", "1gb")
	g := connected(t, redis.URL())
	g.awaitOnce("set maxmemory-policy to noeviction")
	if strings.Contains(unlimited.logged(), "maxmemory") {
		t.Error("a warning, though the memory had no limit")
	}
	redis.Do("SET", prefix+"k", "v", "EX", "3600")
	eventually(t, "the notice", func() bool { return g.told("k") > 0 })
	g.await("k", "v")
	redis.Do("CONFIG", "SET", "maxmemory", "1")
	g.await("k", "")
}

func aFullServerCanBeRead(t *testing.T, redis *testkit.Redis) {
	redis.Do("SET", prefix+"k", "v")
	redis.Do("CONFIG", "SET", "maxmemory", "1")
	g := connected(t, redis.URL())
	g.await("k", "v")
	if swapped, err := g.Swap(t.Context(), "k", []byte("v"), record("w")); swapped || err == nil {
		t.Errorf("swapped %v, %v", swapped, err)
	}
	g.awaitOnce("refuses an operation with OOM")
	if strings.Contains(g.logged(), "maxmemory-policy") {
		t.Error("a warning, though the policy is noeviction")
	}
}

func aNewerFormatIsRefused(t *testing.T, redis *testkit.Redis) {
	running := connected(t, redis.URL())
	redis.Do("SET", "authgate:format:test", "2")
	for _, g := range []*gateway{running, open(t, redis.URL())} {
		g.awaitOnce("upgrade authgate")
		g.wantAllToFail()
	}
	if got := redis.Do("GET", "authgate:format:test"); got != "2" {
		t.Errorf("the format became %q", got)
	}
}

func aDamagedFormatIsRefused(t *testing.T, redis *testkit.Redis) {
	redis.Do("RPUSH", "authgate:format:test", "1")
	g := open(t, redis.URL())
	g.awaitOnce("authgate:format:test is damaged: remove it with DEL")
	g.wantAllToFail()
}

func aNewStoreIsLogged(t *testing.T, redis *testkit.Redis) {
	first, second := connected(t, redis.URL()), connected(t, redis.URL())
	first.awaitOnce(newLine)
	if strings.Contains(second.logged(), newLine) || first.logs.FilterMessageSnippet(newLine).All()[0].Level != zap.InfoLevel {
		t.Error("want one line, at the level info, from the node that came first")
	}
	check(t, first.Close())
	redis.Flush()
	second.awaitOnce(newLine)
}

func aLostRaceIsAChange(t *testing.T, redis *testkit.Redis) {
	g := connected(t, redis.URL())
	if swapped, err := g.Swap(t.Context(), "k", []byte("stale"), record("v")); swapped || err != nil || g.told("k") != 1 {
		t.Errorf("swapped %v, %v, %d notices", swapped, err, g.told("k"))
	}
}

func aForeignCursorIsRefused(t *testing.T, redis *testkit.Redis) {
	if _, err := connected(t, redis.URL()).Scan(t.Context(), store.Range{Cursor: "page two"}); err == nil {
		t.Error("no error")
	}
}

// Not parallel: it looks at all goroutines.
func TestCloseLeavesNoGoroutines(t *testing.T) {
	group := testkit.StartRedisSentinel(t, testkit.RedisOptions{})
	working, failing := connected(t, group.URL()), open(t, group.Replica.URL())
	working.put("k", "v")
	check(t, working.Close())
	check(t, failing.Close())
	stacks := make([]byte, 1<<20)
	eventually(t, "the goroutines to end", func() bool {
		all := string(stacks[:runtime.Stack(stacks, true)])
		return !strings.Contains(all, "redis/rueidis") && !strings.Contains(all, "redisstore.(*")
	})
}

func BenchmarkSwap(b *testing.B) {
	g := connected(b, testkit.StartRedis(b, testkit.RedisOptions{}).URL())
	var keys atomic.Int64
	b.SetParallelism(32)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, err := g.Swap(b.Context(), strconv.FormatInt(keys.Add(1), 10), nil, record("v")); err != nil {
				b.Error(err)
			}
		}
	})
}

// BenchmarkNotice measures from the start of a swap until another gateway knows of it.
func BenchmarkNotice(b *testing.B) {
	url := testkit.StartRedis(b, testkit.RedisOptions{}).URL()
	writer, told := connected(b, url), make(chan struct{}, 1)
	reader, err := Open(url, "test", zap.NewNop(), func(key string) {
		if key != "" {
			told <- struct{}{}
		}
	})
	check(b, err)
	defer func() { _ = reader.Close() }()
	for i := 0; b.Loop(); i++ {
		_, err := writer.Swap(b.Context(), strconv.Itoa(i), nil, record("v"))
		check(b, err)
		<-told
	}
}
