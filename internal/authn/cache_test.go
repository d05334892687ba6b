package authn

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/base/identity"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func nthCaller(n int, end time.Time) *Caller {
	return &Caller{digest: digestOf(fmt.Sprint(n)), verified: &Key{expires: end}, Brief: identity.Pack(&identity.Identity{Source: "key"}, "")}
}

func cacheFor(callers int) *Cache {
	cache := new(Cache)
	cache.Allow(int64(callers * nthCaller(0, noon).weight()))
	return cache
}

// visit sends the callers from first on in turn, and returns the share that was known.
func visit(cache *Cache, first, count int, now, end time.Time) float64 {
	known := 0
	for n := first; n < first+count; n++ {
		if c := nthCaller(n, end); cache.get(&c.digest, now) != nil {
			known++
		} else {
			cache.put(c, now)
		}
	}
	return float64(known) / float64(count)
}

func isHeld(cache *Cache, c *Caller) bool {
	s, key := cache.place(&c.digest)
	return s.callers[key] != nil && s.callers[key].Brief == c.Brief
}

func wantCounted(t *testing.T, cache *Cache) (callers int) {
	t.Helper()
	var bytes int64
	for i := range cache.shards {
		for _, c := range cache.shards[i].callers {
			callers, bytes = callers+1, bytes+int64(c.weight())
		}
	}
	if bytes != cache.bytes.Load() {
		t.Errorf("the cache holds %d bytes, and counts %d", bytes, cache.bytes.Load())
	}
	return callers
}

func TestPastItsSizeTheCacheStillServesItsShare(t *testing.T) {
	const room = 2000
	for _, live := range []int{room, room * 11 / 10, 2 * room, 10 * room} {
		cache, share := cacheFor(room), 0.0
		for range 6 {
			share = visit(cache, 0, live, noon, time.Time{})
		}
		if best := float64(room) / float64(live); share < 0.7*best || live == room && share != 1 {
			t.Errorf("%d callers in strict turn: %.2f were known, and %.2f fit", live, share, best)
		}
		if held := wantCounted(t, cache); held != room {
			t.Errorf("the cache holds %d callers, want %d", held, room)
		}
	}
}

func TestAFullCacheMakesRoom(t *testing.T) {
	const room = 2000
	cache := cacheFor(room)
	visit(cache, 0, room, noon, time.Time{})
	if share := visit(cache, room, 1, noon, time.Time{}); share != 0 {
		t.Fatal("a newcomer is known")
	}
	for range 1000 {
		visit(cache, room, 1, noon, time.Time{})
	}
	if visit(cache, room, 1, noon, time.Time{}) != 1 {
		t.Error("a busy newcomer never got in")
	}

	later := noon.Add(idleMinutes * time.Minute)
	visit(cache, 0, room/4, later, time.Time{})
	visit(cache, 2*room, room/4, later, time.Time{})
	if busy, fresh := visit(cache, 0, room/4, later, time.Time{}), visit(cache, 2*room, room/4, later, time.Time{}); busy < 0.95 || fresh < 0.9 {
		t.Errorf("idle callers should have made room: %.2f of the busy ones are known, and %.2f of the new", busy, fresh)
	}

	// A caller who is verified anew keeps their place, even in a larger form.
	for n := range 20 {
		grown := nthCaller(2*room+n, time.Time{})
		if grown.Brief = identity.Pack(&identity.Identity{Source: "a longer name"}, ""); cache.get(&grown.digest, later) == nil {
			continue
		}
		visit(cache, 0, 3*room, later, time.Time{})
		if cache.get(&grown.digest, later) != nil {
			if cache.put(grown, later); !isHeld(cache, grown) {
				t.Fatal("a known caller lost their place")
			}
		}
	}
}

func TestCallersThatHaveEndedLeaveACacheWithRoom(t *testing.T) {
	for name, row := range map[string]struct {
		life, step time.Duration
	}{"expired": {time.Minute, time.Minute}, "idle": {1000 * time.Hour, 25 * time.Hour}} {
		cache := cacheFor(100_000)
		for round := range 20 {
			now := noon.Add(time.Duration(round) * row.step)
			visit(cache, 1000*round, 1000, now, now.Add(row.life))
		}
		if held := wantCounted(t, cache); held > 2000 {
			t.Errorf("%s: %d callers are held for 1000 live ones", name, held)
		}
	}
}

func TestTheCacheComparesTheWholeDigest(t *testing.T) {
	cache, c := cacheFor(10), nthCaller(1, time.Time{})
	cache.put(c, noon)
	near := c.digest
	if near[31]++; cache.get(&near, noon) != nil || !isHeld(cache, c) {
		t.Error("a caller is found by another digest, or not by their own")
	}
}

func TestTheLargestSizeOfACachesGatewaysCounts(t *testing.T) {
	cache, size := new(Cache), int64(2000*nthCaller(0, noon).weight())
	large := cache.Allow(size)
	visit(cache, 0, 2000, noon, time.Time{})
	if _ = cache.Allow(size / 2)(); wantCounted(t, cache) != 2000 {
		t.Error("a gateway that failed to start has shrunk the cache")
	}
	small := cache.Allow(size / 2)
	if _ = large(); wantCounted(t, cache) > 1000 || wantCounted(t, cache) < 900 {
		t.Errorf("half of 2000 is not %d", wantCounted(t, cache))
	}
	_ = small()
	if visit(cache, 0, 100, noon, time.Time{}); wantCounted(t, cache) != 0 {
		t.Error("a cache without a gateway holds callers")
	}
}

func TestTheCacheKeepsCountInARace(t *testing.T) {
	cache := cacheFor(300)
	var clients sync.WaitGroup
	for i := range 8 {
		clients.Go(func() {
			for round := range 20 {
				visit(cache, 50*i, 200, noon.Add(time.Duration(round)*time.Minute), noon.Add(time.Duration(round+3)*time.Minute))
				cache.remove(&nthCaller(round, noon).digest)
			}
		})
	}
	clients.Wait()
	if held := wantCounted(t, cache); held > 300+shards {
		t.Errorf("the cache holds %d callers", held)
	}
}
