package redisstore_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/testkit"
)

const prefix = "authgate:v1:" + names.DefaultIssuer + ":"

// BenchmarkUpkeep measures what one node costs Redis, with sessions that are each
// used every 50 ms, and how late the node learns of a revocation. One op is a second.
func BenchmarkUpkeep(b *testing.B) {
	for _, c := range []struct {
		tracking              bool
		revocations, sessions int
	}{{true, 100_000, 1000}, {false, 1000, 0}, {false, 100_000, 0}, {false, 1000, 1000}} {
		b.Run(fmt.Sprintf("%+v", c), func(b *testing.B) {
			redis, node := startNode(b, c.tracking, c.revocations)
			read := make([]uint64, c.sessions)
			redis.Do("EVAL", `for i = 0, ARGV[2] do redis.call('SET', ARGV[1] .. i, string.rep('s', 400)) end`, "0", prefix+"session/", strconv.Itoa(c.sessions))
			useFor := func(span time.Duration) {
				for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
					for i := range read {
						key := fmt.Sprint("session/", i)
						if version := node.Versions.Of(node.Versions.SlotOf(key)); version != read[i] {
							_, err := node.Store.Get(b.Context(), key)
							check(b, err)
							read[i] = version
						}
					}
				}
			}
			useFor(2 * time.Second)
			before := usage(redis)
			for b.Loop() {
				useFor(time.Second)
			}
			for unit, total := range usage(redis) {
				b.ReportMetric((total-before[unit])/b.Elapsed().Seconds(), unit)
			}
			b.ReportMetric(float64(slowestNotice(b, node).Milliseconds()), "slowest-notice-ms")
		})
	}
}

func startNode(b *testing.B, tracking bool, revocations int) (*testkit.Redis, *state.State) {
	var options testkit.RedisOptions
	if !tracking {
		options.Config = []string{`rename-command CLIENT ""`}
	}
	redis, keys := testkit.StartRedis(b, options), revocation.Keys()
	for shard, key := range keys {
		var entries []string
		for i := shard; i < revocations; i += len(keys) {
			entries = append(entries, fmt.Sprintf(`{"source":"web","user":"%036d","at":%d}`, i, time.Now().UnixMicro()))
		}
		redis.Do("SET", prefix+key, "["+strings.Join(entries, ",")+"]")
	}
	at, err := state.Locate(config.Store{Redis: redis.URL()}, names.DefaultIssuer, "")
	check(b, err)
	node, err := state.Open(at, zap.NewNop(), time.Now)
	check(b, err)
	b.Cleanup(func() { check(b, node.Close()) })
	return redis, node
}

func usage(redis *testkit.Redis) map[string]float64 {
	info := redis.Do("INFO")
	field := func(name string) (n float64) {
		_, rest, _ := strings.Cut(info, "\n"+name+":")
		_, _ = fmt.Sscan(rest, &n)
		return n
	}
	return map[string]float64{
		"commands/s": field("total_commands_processed"),
		"kB/s":       (field("total_net_input_bytes") + field("total_net_output_bytes")) / 1000,
		"redis-cpu%": (field("used_cpu_sys") + field("used_cpu_user")) * 100,
	}
}

// slowestNotice revokes on a second node, each time just after the first has heard.
func slowestNotice(b *testing.B, node *state.State) (slowest time.Duration) {
	other, err := state.Open(node.Location, zap.NewNop(), time.Now)
	check(b, err)
	defer func() { check(b, other.Close()) }()
	for i := range 10 {
		user, began := strconv.Itoa(i), time.Now()
		_, err := other.Revocations.Revoke(b.Context(), revocation.Target{Source: "web", User: user})
		check(b, err)
		for node.Revocations.Latest("web", user) == 0 {
			time.Sleep(time.Millisecond)
		}
		slowest = max(slowest, time.Since(began))
	}
	return slowest
}

func check(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}
