// Package ratelimit owns counting requests per caller: in bounded memory, or in
// the store with memory to fall back on.
package ratelimit

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/store/counts"
)

// maxCallers is for all limits together. Past it the least busy callers are
// forgotten, and so start afresh.
const maxCallers = 100_000

// Counters keeps a bucket for each limit and caller.
type Counters struct {
	seed    maphash.Seed
	buckets *otter.Cache[uint64, *bucket]
}

// Who is a caller, or all that have one value of a claim. Fields that do not apply stay empty.
type Who struct {
	Source, User, Session, Claim string
	Network                      netip.Addr
}

// Charge is one limit as it applies to one request.
type Charge struct {
	// Of names the route, the key or the app.
	Of string
	config.Limit
	Who Who
}

// bucket is a level. For a shared limit it follows the store's, and stands in for it.
type bucket struct {
	id uint64
	mu sync.Mutex
	counts.Level
	// owed is what it has let through in the store's place.
	owed float64
}

// New returns empty counters.
func New() *Counters {
	return &Counters{maphash.MakeSeed(), otter.Must(&otter.Options[uint64, *bucket]{MaximumSize: maxCallers})}
}

// Close implements io.Closer.
func (c *Counters) Close() error {
	c.buckets.StopAllGoroutines()
	return nil
}

// Take counts one request in memory, or refuses it. The zero rate is no limit.
func (c *Counters) Take(charge Charge, now time.Time) *refusal.Refusal {
	if charge.Rate.Count == 0 {
		return nil
	}
	accounts := []account{c.accountOf(&charge)}
	if addToAll(accounts, 1, now) {
		return nil
	}
	_, refused := verdict(accounts, false)
	return refused
}

// account is a charge with its bucket, and with what was last read of that.
type account struct {
	*Charge
	counts.Allowance
	bucket *bucket
}

func (c *Counters) accountOf(charge *Charge) account {
	// A seeded hash keeps entries small, however long a user's name is.
	id := maphash.Comparable(c.seed, *charge)
	b, known := c.buckets.GetIfPresent(id)
	if !known {
		b, _ = c.buckets.SetIfAbsent(id, &bucket{id: id})
	}
	return account{charge, counts.Allowance{Size: charge.Rate.Count, Period: time.Duration(charge.Rate.Period)}, b}
}

// addToAll adds cost to every bucket, or to none.
func addToAll(accounts []account, cost int, now time.Time) (fits bool) {
	slices.SortFunc(accounts, func(a, b account) int { return cmp.Compare(a.bucket.id, b.bucket.id) })
	fits = true
	for i := range accounts {
		a := &accounts[i]
		a.bucket.mu.Lock()
		a.bucket.Read(&a.Allowance, now)
		fits = fits && a.Fits(cost)
	}
	for i := range accounts {
		a := &accounts[i]
		if fits {
			a.bucket.Add(&a.Allowance, float64(cost), now)
			a.bucket.owed = min(max(0, a.bucket.owed+float64(cost)), a.Used)
		}
		a.bucket.mu.Unlock()
	}
	return fits
}
