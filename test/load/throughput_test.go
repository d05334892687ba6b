package load

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func knownJWTs(b testing.TB, more, backend string) contestant {
	return guarded(startCaddy(b, jwtOptions(b)+more, backend), inputOf(b, tokens(b, callers)...), badTokens(b, "RS256")...)
}

func knownKeys(b testing.TB, more, backend string) contestant {
	return withKeys(b, newKeys(callers), more, backend)
}

func withKeys(b testing.TB, keys []string, more, backend string) contestant {
	return guarded(startCaddy(b, keysOption(b, keys, len(keys))+usualRoutes+more, backend), inputOf(b, keys...), "", newKeys(1)[0])
}

func knownAppTokens(b testing.TB, more, backend string) contestant {
	s := startCaddy(b, appOptions(b)+more, backend)
	access, refresh := s.startSessions(callers + 1)
	_, _, err := s.send(call{path: "/auth/revoke"}, `{"token": "`+refresh[callers]+`"}`)
	must(b, err)
	return guarded(s, inputOf(b, access[:callers]...), "", access[callers])
}

// unguarded is the same binary without authgate, which gets the same requests.
func (c contestant) unguarded(backend string) contestant {
	return open(startCaddy(c.server.b, "", backend), c.known.input)
}

func openCaddy(b testing.TB, backend string) contestant {
	return open(startCaddy(b, "", backend), inputOf(b, tokens(b, callers)...))
}

// forBackends runs a benchmark before each directive that answers.
func forBackends(b *testing.B, run func(b *testing.B, name, backend string)) {
	b.Run("respond", func(b *testing.B) { run(b, "respond", respond) })
	b.Run("reverse_proxy", func(b *testing.B) { run(b, "reverse_proxy", proxying(b)) })
}

// BenchmarkNoise shows how far from 1 the machine and the method move a ratio.
func BenchmarkNoise(b *testing.B) {
	for how, name := range []string{together: "together", alone: "alone"} {
		b.Run(name, func(b *testing.B) {
			baseline := openCaddy(b, respond)
			method(how).compare(b, "Noise: the baseline beside itself", baseline, baseline.unguarded(respond))
		})
	}
}

func compareKinds(b *testing.B, more, backend, where string) {
	for _, kind := range []struct {
		name  string
		start func(b testing.TB, more, backend string) contestant
	}{{"JWT", knownJWTs}, {"API key", knownKeys}, {"app token", knownAppTokens}} {
		b.Run(kind.name, func(b *testing.B) {
			gateway := kind.start(b, more, backend)
			together.compare(b, "Known "+kind.name+", before "+where, gateway, gateway.unguarded(backend))
		})
	}
}

func BenchmarkKnown(b *testing.B) {
	forBackends(b, func(b *testing.B, name, backend string) { compareKinds(b, "", backend, name) })
	b.Run("no_headers", func(b *testing.B) {
		compareKinds(b, "identity_headers none\n", proxying(b), "reverse_proxy, identity_headers none")
	})
}

// BenchmarkShipped gives the collector the room that protect, the systemd unit
// and the Dockerfile do. The baseline is open Caddy without it.
func BenchmarkShipped(b *testing.B) {
	forBackends(b, func(b *testing.B, name, backend string) {
		compare := func(b *testing.B, label string, c contestant) {
			c.server.env = []string{"GOGC=400", "GOMEMLIMIT=1GiB"}
			together.compare(b, label+", before "+name, c, c.unguarded(backend))
		}
		b.Run("gateway", func(b *testing.B) { compare(b, "Known JWT with GOGC=400, as shipped", knownJWTs(b, "", backend)) })
		b.Run("open", func(b *testing.B) { compare(b, "Open Caddy with GOGC=400", openCaddy(b, backend)) })
	})
}

// unseenPerSecond is more RS256 tokens than the gateway verifies on half a core.
const unseenPerSecond = 8000

func BenchmarkHAProxy(b *testing.B) {
	sides := func(b *testing.B) (gateway, haproxy contestant) {
		gateway = knownJWTs(b, "", respond)
		return gateway, guarded(startHAProxy(b, serverCore, jwtRules(b)), gateway.known.input, badTokens(b, "RS256")...)
	}
	b.Run("known", func(b *testing.B) {
		gateway, haproxy := sides(b)
		together.compare(b, "Known JWT, beside HAProxy", gateway, haproxy)
	})
	b.Run("new", func(b *testing.B) {
		gateway, haproxy := sides(b)
		// They are new to each round's process. HAProxy remembers none, so it may get them twice.
		unseen := inputOf(b, tokens(b, callers+unseenPerSecond*(*seconds+1))[callers:]...)
		gateway.other, gateway.unseen = func() *load { return loadOf(gateway.server, unseen) }, true
		haproxy.other = func() *load { return loadOf(haproxy.server, unseen) }
		together.compare(b, "JWT never seen before, beside HAProxy", gateway, haproxy)
	})
}

func BenchmarkRedis(b *testing.B) {
	redis := startRedis(b, false)
	shared := knownAppTokens(b, redisOptions(b, redis.URL()), respond)
	together.compare(b, "Known app token on Redis, beside the file store", shared, knownAppTokens(b, "", respond))

	commands := func() int { return redis.Number("total_commands_processed:", "INFO", "stats") }
	before, sent := commands(), shared.known.sent()
	window(roundSpan(), shared)
	note("Redis got %d commands, heartbeats included, during %d requests with known app tokens.", commands()-before, shared.known.sent()-sent)
}

// BenchmarkSharedLimit has a limit that no caller reaches.
func BenchmarkSharedLimit(b *testing.B) {
	compare := func(b *testing.B, how method, name string, store func() string) {
		gateway := func(limit string) contestant {
			return knownJWTs(b, fmt.Sprintf("route %s {\nrequire role member\n%s}\n%s", usualPath, limit, store()), respond)
		}
		how.compare(b, "Shared rate_limit on "+name+", beside no limit", gateway("rate_limit 1000000/h {\nshared\n}\n"), gateway(""))
	}
	// The file store counts in memory, so no request waits.
	b.Run("file", func(b *testing.B) {
		compare(b, together, "the file store", func() string { return "store file " + storeWith(b, 0) })
	})
	b.Run("redis", func(b *testing.B) {
		url := startRedis(b, false).URL()
		compare(b, alone, "Redis", func() string { return "store redis " + url })
	})
}

func renewals(b *testing.B, more string) contestant {
	const clients = 64
	c := knownAppTokens(b, more, respond)
	status, _, err := c.server.send(call{path: "/auth/renew"}, `{"refresh_token": "made-up"}`)
	if must(b, err); status != http.StatusUnauthorized {
		b.Fatalf("a made-up refresh token got %d", status)
	}
	c.other = func() *load {
		// A run loses the tokens that are under way at its end.
		_, refresh := c.server.startSessions(clients)
		return newLoad(c.server, renewing, clients, input{file: writeFile(b, "input", strings.Join(refresh, "\n")), count: clients})
	}
	return c
}

func BenchmarkRenewals(b *testing.B) {
	b.Run("file", func(b *testing.B) {
		alone.compare(b, "Durable renewals, file store", renewals(b, ""), openCaddy(b, respond))
	})
	b.Run("redis", func(b *testing.B) {
		alone.compare(b, "Durable renewals, Redis", renewals(b, redisOptions(b, startRedis(b, true).URL())), openCaddy(b, respond))
	})
}

func BenchmarkFlood(b *testing.B) {
	keys := newKeys(callers)
	during := func(bearers ...string) contestant {
		c := withKeys(b, keys, "", respond)
		c.flood = loadOf(c.server, inputOf(b, bearers...))
		return c
	}
	alone.compare(b, "Known keys in a flood of wrong keys", during(newKeys(20_000)...), during(""))
}

func BenchmarkLatency(b *testing.B) {
	forBackends(b, func(b *testing.B, name, backend string) {
		gateway := knownJWTs(b, "", backend)
		compareLatency(b, "Known JWT, before "+name, gateway, gateway.unguarded(backend))
	})
	b.Run("live", func(b *testing.B) {
		gateway := liveTokens(b, fleetOf(b, fleet), "")
		compareLatency(b, "100,000 live tokens of 1.5 KB", gateway, gateway.unguarded(respond))
	})
}
