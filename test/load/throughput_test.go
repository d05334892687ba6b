package load

import (
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func knownJWTs(b testing.TB, backend string, count int) (contestant, []call) {
	calls := callsWith(tokens(b, count)...)
	return guarded(startCaddy(b, jwtOptions(b), backend), calls, badTokens(b)...), calls
}

func knownKeys(b testing.TB, backend string, count int) (contestant, []call) {
	keys := newKeys(count)
	s := startCaddy(b, keysOption(b, keys, count)+usualRoutes, backend)
	return guarded(s, callsWith(keys...), "", newKeys(1)[0]), callsWith(keys...)
}

func knownAppTokens(b testing.TB, backend string, count int) (contestant, []call) {
	return withSessions(startCaddy(b, appOptions(b), backend), count)
}

func withSessions(s *server, count int) (contestant, []call) {
	access, refresh := s.startSessions(count + 1)
	_, _, err := s.send(call{path: "/auth/revoke"}, `{"token": "`+refresh[count]+`"}`)
	must(s.b, err)
	calls := callsWith(access[:count]...)
	return guarded(s, calls, "", access[count]), calls
}

// BenchmarkNoise shows how far from 1 the machine alone moves a ratio.
func BenchmarkNoise(b *testing.B) {
	calls := callsWith(tokens(b, callers)...)
	compare(b, "Noise: the baseline beside itself", 0, open(startCaddy(b, "", respond), calls), open(startCaddy(b, "", respond), calls))
}

func BenchmarkKnown(b *testing.B) {
	for _, backend := range []struct {
		name      string
		directive func(testing.TB) string
		target    float64
	}{{"respond", func(testing.TB) string { return respond }, 0.90}, {"reverse_proxy", proxying, 0.95}} {
		for _, kind := range []struct {
			name  string
			start func(testing.TB, string, int) (contestant, []call)
		}{{"JWT", knownJWTs}, {"API key", knownKeys}, {"app token", knownAppTokens}} {
			b.Run(backend.name+"/"+kind.name, func(b *testing.B) {
				directive := backend.directive(b)
				gateway, calls := kind.start(b, directive, callers)
				compare(b, "Known "+kind.name+", before "+backend.name, backend.target, gateway, open(startCaddy(b, "", directive), calls))
			})
		}
	}
}

// manyTokens is more than anything verifies in a second on one core.
const manyTokens = 100_000

func BenchmarkLiveTokens(b *testing.B) {
	gateway, calls := knownJWTs(b, respond, manyTokens)
	compare(b, "100,000 known JWTs in turn, before respond", 0, gateway, open(startCaddy(b, "", respond), calls))
}

func BenchmarkHAProxy(b *testing.B) {
	haproxy := func(b *testing.B) contestant {
		return guarded(startHAProxy(b, serverCore, jwtRules(b)), callsWith(tokens(b, callers)...), badTokens(b)...)
	}
	b.Run("known", func(b *testing.B) {
		gateway, _ := knownJWTs(b, respond, callers)
		compare(b, "Known JWT, beside HAProxy", 1.10, gateway, haproxy(b))
	})
	b.Run("new", func(b *testing.B) {
		gateway, _ := knownJWTs(b, respond, 1)
		unseen := loadOf(gateway.server, callsWith(tokens(b, manyTokens)...))
		gateway.run = func(seconds int) measurement {
			gateway.server.reload()
			m := unseen.run(seconds)
			if m.requests > manyTokens {
				b.Fatal("a token came twice: raise manyTokens")
			}
			return m
		}
		compare(b, "JWT never seen before, beside HAProxy", 0, gateway, haproxy(b))
	})
}

func BenchmarkRedis(b *testing.B) {
	redis := testkit.StartRedis(b, testkit.RedisOptions{})
	shared, _ := withSessions(startCaddy(b, appOptions(b)+redisOptions(b, redis.URL()), respond), callers)
	local, _ := knownAppTokens(b, respond, callers)
	compare(b, "Known app token on Redis, beside the file store", 0.95, shared, local)

	commands := func() float64 {
		count, err := strconv.ParseFloat(regexp.MustCompile(`total_commands_processed:(\d+)`).FindStringSubmatch(redis.Do("INFO", "stats"))[1], 64)
		must(b, err)
		return count
	}
	before := commands()
	m := shared.run(3)
	progress("%.0f Redis commands, heartbeats included, during %d requests", commands()-before, m.requests)
}

func renewals(s *server) contestant {
	const clients = 64
	status, _, err := s.send(call{path: "/auth/renew"}, `{"refresh_token": "made-up"}`)
	if must(s.b, err); status != http.StatusUnauthorized {
		s.b.Fatalf("a made-up refresh token got %d", status)
	}
	return contestant{server: s, run: func(seconds int) measurement {
		// A run loses the tokens that are under way at its end, and wrk uses one up to check its script.
		_, refresh := s.startSessions(clients + 1)
		return newLoad(s, renewing, clients, refresh).run(seconds)
	}}
}

func BenchmarkRenewals(b *testing.B) {
	baseline := func(b *testing.B) contestant {
		return open(startCaddy(b, "", respond), callsWith(tokens(b, callers)...))
	}
	b.Run("file", func(b *testing.B) {
		compare(b, "Durable renewals, file store", 0.10, renewals(startCaddy(b, appOptions(b), respond)), baseline(b))
	})
	b.Run("redis", func(b *testing.B) {
		url := testkit.StartRedis(b, testkit.RedisOptions{AOF: true}).URL()
		compare(b, "Durable renewals, Redis", 0, renewals(startCaddy(b, appOptions(b)+redisOptions(b, url), respond)), baseline(b))
	})
}

func BenchmarkFlood(b *testing.B) {
	known, _ := knownKeys(b, respond, callers)
	during := func(kind string, calls []call) contestant {
		flood := loadOf(known.server, calls)
		return contestant{known.server, known.calls, func(seconds int) measurement {
			ended := flood.start(seconds + 1) // it must cover the whole run
			m := known.run(seconds)
			flooded := ended()
			if progress("  the flood of %s had %.0f/s", kind, flooded.rate); flooded.refused != flooded.requests {
				b.Fatal("a request of the flood was let in")
			}
			return m
		}}
	}
	compare(b, "Known keys in a flood of wrong keys", 0.5, during("wrong keys", callsWith(newKeys(20_000)...)), during("no credential", callsWith("")))
}
