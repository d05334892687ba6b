package authn

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/authgate/authgate/internal/base/observe"
)

// digest stands for a credential in memory.
type digest [sha256.Size]byte

func digestOf(credential string) digest {
	// The hash only reads its input, so the bytes need no copy.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(credential), len(credential)))
}

const (
	shards = 64
	// Each new caller has this many others looked at, which clears out those that have ended.
	sampled = 5
	// A full cache gives up a caller who has not come for idleMinutes. Others it gives up for one
	// newcomer in luckyOne, so tokens that come in strict turn do not push each other out.
	idleMinutes = 5
	luckyOne    = 32
	// longestMinutes bounds the stay of idle callers that never expire.
	longestMinutes = 24 * 60
)

// Cache holds verified callers, within a size. The zero Cache holds none.
type Cache struct {
	limit, bytes atomic.Int64
	shards       [shards]shard

	sizing sync.Mutex
	// sizes are those of the gateways that use it.
	sizes []int64
}

type shard struct {
	mu sync.RWMutex
	// callers are found by the start of their digest.
	callers map[uint64]*Caller
	// come and gone count the changes since the callers were packed.
	come, gone int
	_          [16]byte // keeps each lock on a cache line of its own
}

func (d *digest) key() uint64 { return binary.LittleEndian.Uint64(d[:]) }

func (cache *Cache) place(d *digest) (*shard, uint64) { return &cache.shards[d[8]%shards], d.key() }

func minuteOf(now time.Time) uint32 { return uint32(now.Unix() / 60) }

func (cache *Cache) get(d *digest, now time.Time) *Caller {
	s, key := cache.place(d)
	s.mu.RLock()
	c := s.callers[key]
	s.mu.RUnlock()
	if c == nil || c.digest != *d {
		observe.CacheMisses.Inc()
		return nil
	}
	if minute := minuteOf(now); c.used.Load() != minute {
		c.used.Store(minute)
	}
	observe.CacheHits.Inc()
	return c
}

// put may leave c out. An earlier caller of the same credential goes in any case.
func (cache *Cache) put(c *Caller, now time.Time) {
	s, key := cache.place(&c.digest)
	c.used.Store(minuteOf(now))
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.packIfLoose()
	wasIn, weight := cache.drop(s, key), int64(c.weight())
	lucky := wasIn || rand.N(luckyOne) == 0
	for idlest := cache.sweep(s, now); cache.bytes.Load()+weight > cache.limit.Load(); idlest = cache.sweep(s, now) {
		observe.CacheEvictions.Inc()
		if idlest == nil || !lucky && idlest.idle(now) < idleMinutes {
			return
		}
		cache.drop(s, idlest.digest.key())
	}
	if s.callers == nil {
		s.callers = map[uint64]*Caller{}
	}
	s.callers[key] = c
	s.come++
	cache.grow(weight)
}

func (c *Caller) idle(now time.Time) int64 { return int64(minuteOf(now)) - int64(c.used.Load()) }

// sweep looks at some callers, from wherever Go starts in a map. It returns the idlest that it has left.
func (cache *Cache) sweep(s *shard, now time.Time) (idlest *Caller) {
	seen := 0
	for key, c := range s.callers {
		if end := c.End(); !end.IsZero() && !now.Before(end) || c.idle(now) > longestMinutes {
			cache.drop(s, key)
		} else if idlest == nil || c.idle(now) > idlest.idle(now) {
			idlest = c
		}
		if seen++; seen >= sampled && idlest != nil || seen == 4*sampled {
			break
		}
	}
	return idlest
}

func (cache *Cache) drop(s *shard, key uint64) bool {
	c := s.callers[key]
	if c != nil {
		delete(s.callers, key)
		s.gone++
		cache.grow(-int64(c.weight()))
	}
	return c != nil
}

func (cache *Cache) grow(bytes int64) {
	cache.bytes.Add(bytes)
	observe.CacheBytes.Add(float64(bytes))
}

func (cache *Cache) remove(d *digest) {
	s, key := cache.place(d)
	s.mu.Lock()
	defer s.mu.Unlock()
	cache.drop(s, key)
}

// Allow gives the cache this size until the gateway stops. The largest size counts,
// so a reload that fails takes nothing from the gateway that goes on.
func (cache *Cache) Allow(size int64) (withdraw func() error) {
	change := func(to func([]int64) []int64) {
		cache.sizing.Lock()
		defer cache.sizing.Unlock()
		cache.sizes = to(cache.sizes)
		cache.resize(slices.Max(append(slices.Clip(cache.sizes), 0)))
	}
	change(func(sizes []int64) []int64 { return append(sizes, size) })
	return sync.OnceValue(func() error {
		change(func(sizes []int64) []int64 {
			at := slices.Index(sizes, size)
			return slices.Delete(sizes, at, at+1)
		})
		return nil
	})
}

// resize drops what no longer fits, from each shard alike.
func (cache *Cache) resize(limit int64) {
	cache.limit.Store(limit)
	held := cache.bytes.Load()
	for i := 0; i < shards && held > limit; i++ {
		s := &cache.shards[i]
		s.mu.Lock()
		keep := int(float64(len(s.callers)) * float64(limit) / float64(held))
		for key := range s.callers {
			if len(s.callers) > keep {
				cache.drop(s, key)
			}
		}
		s.packIfLoose()
		s.mu.Unlock()
	}
}

// Close has nothing to do: the cache is empty once no gateway allows it a size.
func (*Cache) Close() error { return nil }
