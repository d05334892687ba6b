package counts_test

import (
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/store/counts"
	"github.com/authgate/authgate/internal/store/redisstore"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openRedis(t *testing.T, url string) *redisstore.Store {
	s, err := redisstore.Open(url, "test", zap.NewNop(), func(string) {})
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	gatetest.Eventually(t, "Redis answers", func() bool { _, err := s.Get(t.Context(), "probe"); return err == nil })
	return s
}

// onEachCounter runs a test with two nodes, which on a file are the same.
func onEachCounter(t *testing.T, test func(t *testing.T, nodes [2]counts.Counter)) {
	t.Run("file", func(t *testing.T) {
		f := openFile(t)
		test(t, [2]counts.Counter{f, f})
	})
	onRedis := func(t *testing.T, url string) { test(t, [2]counts.Counter{openRedis(t, url), openRedis(t, url)}) }
	t.Run("redis", func(t *testing.T) {
		const least = "~authgate:* +get +set +del +scan +pttl +eval +evalsha +info +client|tracking"
		onRedis(t, testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: "p", ACL: least}).URL())
	})
	t.Run("cluster", func(t *testing.T) { onRedis(t, testkit.StartRedisCluster(t, testkit.RedisOptions{}).URL()) })
}

// step is one Count. Its allowances are letters: a is 2 an hour, b is 4 an hour, and c is 3 in 1000s.
type step struct {
	at   time.Duration
	of   string
	cost int
	// owed belongs to the first allowance.
	owed float64
	fits bool
	used []float64
}

func (s step) run(t *testing.T, c counts.Counter, prefix string) {
	t.Helper()
	var asked []counts.Allowance
	for _, letter := range s.of {
		a := map[rune]counts.Allowance{'a': {Size: 2, Period: time.Hour}, 'b': {Size: 4, Period: time.Hour}, 'c': {Size: 3, Period: 1000 * time.Second}}[letter]
		a.Key = prefix + string(letter)
		asked = append(asked, a)
	}
	asked[0].Owed = s.owed
	fits, err := c.Count(t.Context(), asked, s.cost, gatetest.Epoch.Add(s.at))
	check(t, err)
	for i, a := range asked {
		if fits != s.fits || math.Abs(a.Used-s.used[i]) > 1e-3 {
			t.Fatalf("%s: %+v gave %t and %+v", prefix, s, fits, asked)
		}
	}
}

func used(levels ...float64) []float64 { return levels }

func TestAllCountersGiveTheSameVerdicts(t *testing.T) {
	const m, s = time.Minute, time.Second
	stories := map[string][]step{
		"even refill": {
			{0, "a", 1, 0, true, used(1)}, {0, "a", 1, 0, true, used(2)}, {0, "a", 1, 0, false, used(2)},
			{15 * m, "a", 1, 0, false, used(1.5)}, {30*m - s, "a", 1, 0, false, used(1)}, {30 * m, "a", 1, 0, true, used(2)},
		},
		"nothing is saved up": {{0, "a", 1, 0, true, used(1)}, {1000 * m, "a", 1, 0, true, used(1)}},
		"all or none": {
			{0, "ab", 1, 0, true, used(1, 1)}, {0, "ba", 1, 0, true, used(2, 2)},
			{0, "ab", 1, 0, false, used(2, 2)}, {0, "bac", 1, 0, false, used(2, 2, 0)}, {0, "bc", 1, 0, true, used(3, 1)},
		},
		"refunds": {
			{0, "a", 1, 0, true, used(1)}, {0, "ab", 1, 0, true, used(2, 1)}, {0, "ab", -1, 0, true, used(1, 0)},
			{0, "ab", -1, 0, true, used(0, 0)}, {0, "ab", 1, 0, true, used(1, 1)},
		},
		"owed":                {{0, "ba", 1, 1.5, true, used(2.5, 1)}, {0, "b", 1, 0, true, used(3.5)}},
		"owed with a refusal": {{0, "a", 1, 1, true, used(2)}, {0, "ba", 1, 2, false, used(2, 2)}, {0, "b", 1, 0, true, used(3)}},
		"owed past the size":  {{0, "a", 1, 50, false, used(2)}, {0, "a", 1, 0, false, used(2)}, {30 * m, "a", 1, 0, true, used(2)}},
		"a clock that goes back": {
			{60 * m, "b", 1, 2, true, used(3)}, {0, "b", 1, 0, true, used(4)}, {60 * m, "b", 1, 0, false, used(4)}, {75 * m, "b", 1, 0, true, used(4)},
		},
		"rounding": {
			{0, "c", 1, 2, true, used(3)}, {334 * s, "c", 1, 0, true, used(2.998)}, {667 * s, "c", 1, 0, true, used(2.999)},
			{1000 * s, "c", 1, 1e-7, true, used(3)},
		},
	}
	onEachCounter(t, func(t *testing.T, nodes [2]counts.Counter) {
		for name, steps := range stories {
			for i, s := range steps {
				s.run(t, nodes[i%2], name)
			}
		}

		var (
			passed  atomic.Int64
			callers sync.WaitGroup
		)
		for i := range 100 {
			callers.Go(func() {
				asked := []counts.Allowance{{Key: "race b", Size: 4, Period: time.Hour}, {Key: "race a", Size: 2, Period: time.Hour}}
				if fits, err := nodes[i%2].Count(t.Context(), asked, 1, gatetest.Epoch); err != nil {
					t.Error(err)
				} else if fits {
					passed.Add(1)
				}
			})
		}
		if callers.Wait(); passed.Load() != 2 {
			t.Errorf("%d of a race passed, want 2", passed.Load())
		}
		step{0, "b", 1, 0, true, used(3)}.run(t, nodes[0], "race ")
	})
}

func TestWhatAnAllowanceTellsOfItself(t *testing.T) {
	for _, row := range []struct {
		used      float64
		remaining int
		whole     time.Duration
	}{{0, 4, 0}, {1 + 1e-9, 3, 15 * time.Minute}, {3.5, 0, 3150 * time.Second}, {6, 0, 90 * time.Minute}} {
		a := counts.Allowance{Size: 4, Period: time.Hour, Used: row.used}
		if got := a.Until(0); a.Remaining() != row.remaining || a.Fits(1) != (row.remaining > 0) || got > row.whole || got.Round(time.Second) != row.whole {
			t.Errorf("with %v used, %d remain, and it is whole in %s", row.used, a.Remaining(), got)
		}
	}
}

const inRedis = "authgate:counts:v1:{test}:"

// Later releases must read these records.
func TestTheRecordInRedis(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	c := openRedis(t, redis.URL())
	redis.Do("SET", inRedis+"b", "2.500000000 1893456000000")
	step{15 * time.Minute, "b", 1, 0, true, used(2.5)}.run(t, c, "")
	if got := redis.Do("GET", inRedis+"b"); got != "2.500000000 1893456900000" {
		t.Errorf("the record is %q", got)
	}
	// It lasts until the allowance is whole, which takes 37.5 minutes.
	for _, row := range []struct {
		after time.Duration
		left  string
	}{{30 * time.Minute, "1"}, {38 * time.Minute, "0"}} {
		if redis.ExpireBefore(time.Now().Add(row.after)); redis.Do("EXISTS", inRedis+"b") != row.left {
			t.Errorf("after %s, want %s records", row.after, row.left)
		}
	}

	step{0, "a", 1, 1, true, used(2)}.run(t, c, "")
	step{time.Minute, "ba", 1, 0, false, used(0, 1.967)}.run(t, c, "")
	if redis.Do("EXISTS", inRedis+"b") != "0" || !strings.HasSuffix(redis.Do("GET", inRedis+"a"), " 1893456000000") {
		t.Error("a refusal has written")
	}
}

func TestADamagedCountInRedisStartsAfresh(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	c := openRedis(t, redis.URL())
	for _, damage := range [][2]string{{"SET", ""}, {"SET", "x"}, {"SET", "-5.0 1893456000000"}, {"SET", "nan 1893456000000"}, {"SET", "2.0"}, {"LPUSH", "x"}} {
		redis.Do("DEL", inRedis+"a")
		redis.Do(damage[0], inRedis+"a", damage[1])
		step{0, "a", 1, 0, true, used(1)}.run(t, c, "")
		step{0, "a", 1, 0, true, used(2)}.run(t, c, "")
	}
}

func TestRedisThatCannotCountIsAnError(t *testing.T) {
	redis := testkit.StartRedis(t, testkit.RedisOptions{User: "gate", Password: "p", ACL: "~authgate:* +@all"})
	c := openRedis(t, redis.URL())
	// A count that cannot be read must not pass for an unused one.
	for _, fault := range []func(){func() { redis.Do("ACL", "SETUSER", "gate", "-get", "(+get ~authgate:format:*)") }, redis.Kill} {
		fault()
		if fits, err := c.Count(t.Context(), []counts.Allowance{{Key: "a", Size: 1, Period: time.Hour}}, 1, gatetest.Epoch); fits || err == nil {
			t.Errorf("got %t, %v", fits, err)
		}
	}
}
