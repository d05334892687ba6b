package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// quotaRoutes give each tenant ten requests, and all but no end of them on /many.
const quotaRoutes = `
	route /query {
		rate_limit 10/30d {
			per tenant
			shared
		}
	}
	route /many {
		rate_limit 5000/d {
			shared
		}
		rate_limit 9000/30d {
			per tenant
			shared
		}
	}
`

func querying(t *testing.T, tenant string) harness.Request {
	t.Helper()
	return harness.Request{Path: "/query", Bearer: tenantToken(t, "user of "+tenant, tenant)}
}

// quotaPair starts two nodes, with the least rights that the manual names.
func quotaPair(t *testing.T, options string) (redis *testkit.Redis, caddyfile string, a, b *harness.Server) {
	t.Helper()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{AOF: true, User: "gateway", Password: harness.RedisPassword, ACL: leastACL}), harness.NewFleet(t)
	f.Caddyfile = harness.Gateway(harness.JWTBlock(t, "") + harness.WebApp("rate_limit off") + quotaRoutes + options + `
		tokens {
			signing_key_file signing.key
		}
		store redis {env.REDIS_URL}`)
	a, b = f.Pair(redis.URL())
	return redis, f.Caddyfile, a, b
}

// passedOf counts the replies that came from the upstream. All others must be 429.
func passedOf(t *testing.T, replies []harness.Reply) (passed int) {
	t.Helper()
	for _, got := range replies {
		if got.Seen != nil {
			passed++
		} else {
			got.Refused(t, 429, "rate_limited")
		}
	}
	return passed
}

func TestSharedLimitsOnRedis(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	redis, caddyfile, a, b := quotaPair(t, "api_key capped "+hash+" {\nrate_limit 10/30d {\nshared\n}\n}")

	races := []harness.Request{{Path: "/", Bearer: key}}
	for i := range 20 {
		races = append(races, querying(t, fmt.Sprint("tenant ", i)))
	}
	for _, r := range races {
		if passed := passedOf(t, harness.RaceAcross(t, r, a, b, a, b, a, b, a, b)); passed != 10 {
			t.Fatalf("%d of 16 requests have passed a limit of 10", passed)
		}
	}

	// Redis reads once for each round trip. The nodes' upkeep adds a few.
	const requests = 400
	reads := func() int { return redis.Number("total_reads_processed:", "INFO", "stats") }
	before, token := reads(), tenantToken(t, "alice", "acme")
	for range requests {
		a.Get(t, "/many", token).Passed(t)
	}
	if trips := reads() - before; trips < requests || trips >= 2*requests {
		t.Errorf("%d requests under two shared limits took %d round trips", requests, trips)
	}

	r := querying(t, "acme")
	wantStanding(t, a.Do(t, r), 10, 9)
	b.Reload(strings.Replace(caddyfile, "route /query {", "route /new public\nroute /query {", 1))
	wantStanding(t, b.Do(t, r), 10, 8)
	a.Restart()
	harness.AwaitStore(t, a)
	wantStanding(t, a.Do(t, r), 10, 7)
	a.Get(t, "/", key).Refused(t, 429, "rate_limited")
	if names := redis.Do("KEYS", "authgate:counts:*"); !strings.Contains(names, "counts") || strings.Contains(names, "acme") {
		t.Errorf("want counts that name no tenant, got %s", names)
	}
}

func TestSharedLimitsThroughAnOutage(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]struct{ begin, end func(*testkit.Redis) }{
		"killed": {(*testkit.Redis).Kill, (*testkit.Redis).Restart},
		"frozen": {(*testkit.Redis).Freeze, (*testkit.Redis).Thaw},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis, _, a, b := quotaPair(t, "")
			busy, quiet := querying(t, "busy"), querying(t, "quiet")
			a.Together(t, 3, busy)
			wantStanding(t, a.Do(t, busy), 10, 6)
			wantStanding(t, b.Do(t, busy), 10, 5)

			fault.begin(redis)
			// Each goes on from the last count that it has seen.
			for s, want := range map[*harness.Server]int{a: 6, b: 5} {
				if passed := passedOf(t, s.Together(t, 8, busy)); passed != want {
					t.Errorf("a node by itself has passed %d requests, want %d", passed, want)
				}
				s.Logs.Await(t, `"warn"`, "this node counts by itself")
				// From now on, nothing is sent that a thawing Redis could count.
				s.Logs.Await(t, "no contact with Redis")
			}
			wantStanding(t, a.Do(t, quiet), 10, 9)
			wantStanding(t, a.Do(t, quiet), 10, 8)
			wantStanding(t, b.Do(t, quiet), 10, 9)

			fault.end(redis)
			harness.AwaitStore(t, a, b)
			// Each hands in what it has let through.
			wantStanding(t, a.Do(t, quiet), 10, 7)
			wantStanding(t, b.Do(t, quiet), 10, 5)
			wantStanding(t, a.Do(t, quiet), 10, 4)
			for _, s := range []*harness.Server{a, b} {
				s.Do(t, busy).Refused(t, 429, "rate_limited")
				s.Logs.Await(t, "the store counts shared limits again")
			}
		})
	}
}

func TestSharedLimitsInTheFileStore(t *testing.T) {
	t.Parallel()
	options, r := harness.JWTBlock(t, "")+quotaRoutes, querying(t, "acme")
	s := harness.StartServer(t, harness.Gateway(options))
	if passed := passedOf(t, s.Together(t, 16, querying(t, "globex"))); passed != 10 {
		t.Errorf("%d of 16 requests have passed a limit of 10", passed)
	}
	wantStanding(t, s.Do(t, r), 10, 9)
	s.Reload(harness.Gateway(options + "route /new public"))
	wantStanding(t, s.Do(t, r), 10, 8)
	s.Stop()
	harness.Must(t, s.Run())
	writes := func() int {
		return harness.NumberAfter(t, `authgate_store_duration_seconds_count{operation="swap"}`, s.Admin("GET", "/metrics", ""))
	}
	before := writes()
	wantStanding(t, s.Do(t, r), 10, 7)

	// A crash loses only what has not been written yet.
	harness.Eventually(t, "the count to be written", func() bool { return writes() > before })
	s.Restart()
	wantStanding(t, s.Do(t, r), 10, 6)
	s.Do(t, querying(t, "globex")).Refused(t, 429, "rate_limited")
}
