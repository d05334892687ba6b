package load

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

const fleet, million = 100_000, 1_000_000

func secretOptions(b testing.TB) string {
	return jwtBlock("secret "+testkit.KeyFor(b, "HS256").Secret) + usualRoutes
}

func liveTokens(b testing.TB, in input, more string) contestant {
	return guarded(startCaddy(b, secretOptions(b)+more, respond), in, badTokens(b, "HS256")...)
}

func compareLive(b *testing.B, label string, rounds int, gateway contestant) {
	played := together.compareIn(b, label, rounds, gateway, gateway.unguarded(respond))
	s, count := gateway.server, float64(gateway.known.count)
	cached := s.cacheBytes() / count
	note("%s: at most %.0f MB above idle. Per live token, that is %.0f bytes, and %.0f by authgate_cache_bytes. %.1f%% of requests were not in the cache.",
		label, s.peak, s.peak*1e6/count, cached, 100*median(each(played, func(p pair) float64 { return p[0].uncached })))
	b.ReportMetric(s.peak, "MB")
	b.ReportMetric(s.peak*1e6/count, "process-B/token")
	b.ReportMetric(cached, "cache-B/token")
}

func BenchmarkLiveTokens(b *testing.B) {
	b.Run("100k", func(b *testing.B) {
		compareLive(b, "100,000 live tokens of 1.5 KB", *rounds, liveTokens(b, fleetOf(b, fleet), ""))
	})
	b.Run("half_cached", func(b *testing.B) {
		in := fleetOf(b, fleet)
		scale := liveTokens(b, in, "").server
		scale.expectOne(http.StatusOK, in.first)
		size := fmt.Sprintf("cache_size %.0fKiB\n", scale.cacheBytes()*fleet/2/1024)
		scale.stop()
		progress("%s", size[:len(size)-1])
		gateway := liveTokens(b, in, size)
		// The cached tokens come one after another, so only whole turns have the right share of them.
		gateway.multiple = fleet
		compareLive(b, "100,000 live tokens, half of which fit the cache", min(*rounds, 3), gateway)
	})
	b.Run("million", func(b *testing.B) {
		gateway := liveTokens(b, fleetOf(b, million), "cache_size 1GiB\n")
		// So large a heap is seldom collected, and a window must hold several collections.
		gateway.multiple = million / 4
		// Each round first verifies them all, which takes about a minute.
		compareLive(b, "1,000,000 live tokens, cache_size 1GiB", min(*rounds, 3), gateway)
	})
}

// BenchmarkReload counts the work of the reload itself, too.
func BenchmarkReload(b *testing.B) {
	compare := func(b *testing.B, what string, start func() contestant) contestant {
		reloaded := start()
		reloaded.reloads = true
		together.compare(b, "A reload with "+what+", beside none", reloaded, start())
		return reloaded
	}
	b.Run("tokens", func(b *testing.B) {
		in := fleetOf(b, fleet)
		compare(b, "100,000 live tokens", func() contestant { return liveTokens(b, in, "") })
	})
	b.Run("keys", func(b *testing.B) {
		keys := newKeys(10_000)
		c := compare(b, "10,000 API keys", func() contestant { return withKeys(b, keys, "", respond) })
		// The usual connections could not fill the queue of keys to hash, and so would never see a 429.
		const crowd = 2000
		c.other = func() *load { return newLoad(c.server, inTurn, crowd, c.known.input) }
		m := window(roundSpan(), c)[0]
		note("A reload with 10,000 API keys under %d connections: none refused, %.1f%% of requests not in the cache.", crowd, 100*m.uncached)
	})
}
