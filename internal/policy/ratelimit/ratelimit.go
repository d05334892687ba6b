// Package ratelimit owns counting requests per caller, in bounded memory.
package ratelimit

import (
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/refusal"
)

// maxCallers is for all limits together. Past it the least busy callers are
// forgotten, and so start afresh.
const maxCallers = 100_000

// Counters keeps a token bucket for each limit and caller.
type Counters struct {
	seed    maphash.Seed
	buckets *otter.Cache[uint64, *rate.Limiter]
}

// Key names a limit and a caller. Fields that do not apply stay empty.
type Key struct {
	// Limit is the route or the app.
	Limit string
	Rate  config.Rate

	Source, User, Session string
	Network               netip.Addr
}

// New returns empty counters.
func New() *Counters {
	return &Counters{maphash.MakeSeed(), otter.Must(&otter.Options[uint64, *rate.Limiter]{MaximumSize: maxCallers})}
}

// Take counts one request, or refuses it. A caller may use the whole period's
// allowance at once.
func (c *Counters) Take(key Key, now time.Time) *refusal.Refusal {
	if key.Rate.Count == 0 {
		return nil
	}
	// A seeded hash keeps entries small, however long a user's name is.
	hash := maphash.Comparable(c.seed, key)
	bucket, known := c.buckets.GetIfPresent(hash)
	if !known {
		perSecond := float64(key.Rate.Count) / time.Duration(key.Rate.Period).Seconds()
		bucket, _ = c.buckets.SetIfAbsent(hash, rate.NewLimiter(rate.Limit(perSecond), key.Rate.Count))
	}
	if bucket.AllowN(now, 1) {
		return nil
	}
	wait := time.Duration((1 - bucket.TokensAt(now)) / float64(bucket.Limit()) * float64(time.Second))
	return refusal.RateLimited.After(max(wait, time.Second)).
		Because("the caller is over the rate_limit of %d in %s; slow down, or raise it", key.Rate.Count, time.Duration(key.Rate.Period))
}

// Close implements io.Closer.
func (c *Counters) Close() error {
	c.buckets.StopAllGoroutines()
	return nil
}
