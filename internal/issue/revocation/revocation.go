// Package revocation owns what has been revoked without a record to remove:
// outside tokens, users and apps. Every node holds the whole list in memory.
package revocation

import (
	"context"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/authgate/authgate/internal/store"
)

// List is a store's revocations. In memory it only grows, until entries lapse,
// so neither an outage nor a store that has lost data revives a token.
type List struct {
	// ID differs between any two lists of a process, whose versions mean nothing to each other.
	ID uint64

	store store.Store
	now   func() time.Time

	merging sync.Mutex
	entries atomic.Pointer[entries]
	// version grows after each change of entries. It is never 0.
	version atomic.Uint64
	whole   atomic.Bool
	// merged has a hash of each record as it was last merged.
	merged sync.Map
	// latest is the latest time at which a token was let in, in Unix microseconds.
	latest atomic.Int64
}

var (
	seed  = maphash.MakeSeed()
	lists atomic.Uint64
)

// New returns a list that is empty until Load.
func New(s store.Store, now func() time.Time) *List {
	l := &List{ID: lists.Add(1), store: s, now: now}
	l.entries.Store(&entries{})
	l.version.Store(1)
	return l
}

// Whole reports whether all of the list has been read once.
func (l *List) Whole() bool { return l.whole.Load() }

// Load reads some of Keys into memory.
func (l *List) Load(ctx context.Context, keys []string) error {
	// At once, so that a distant Redis costs one round trip.
	loaded, hashes := make([][]entry, len(keys)), make([]uint64, len(keys))
	var reads errgroup.Group
	for i, key := range keys {
		reads.Go(func() error {
			value, err := l.store.Get(ctx, key)
			hash := maphash.Bytes(seed, value)
			if before, _ := l.merged.Load(key); err != nil || before == hash {
				return err
			}
			if loaded[i], err = decode(key, value); err == nil {
				hashes[i] = hash
			}
			return err
		})
	}
	err := reads.Wait()
	l.merge(slices.Concat(loaded...))
	for i, hash := range hashes {
		if hash != 0 {
			l.merged.Store(keys[i], hash)
		}
	}
	if err == nil && len(keys) == shards {
		l.whole.Store(true)
	}
	return err
}

// Absorb adds all that another list knows.
func (l *List) Absorb(other *List) {
	whole := other.Whole()
	if l.merge(slices.Collect(maps.Values(*other.entries.Load()))); whole {
		l.whole.Store(true)
	}
}

func (l *List) merge(added []entry) {
	l.merging.Lock()
	defer l.merging.Unlock()
	now, have := l.now(), *l.entries.Load()
	if !slices.ContainsFunc(added, func(e entry) bool { return !e.lapsed(now) && have.widened(e) != have[e.subject] }) {
		return
	}
	next := maps.Clone(have)
	for _, e := range added {
		next[e.subject] = next.widened(e)
	}
	maps.DeleteFunc(next, func(_ subject, e entry) bool { return e.lapsed(now) })
	l.entries.Store(&next)
	l.version.Add(1)
}
