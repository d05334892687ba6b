// Package revocation owns what has been revoked without a record to remove:
// outside tokens, users and apps. Every node holds the whole list in memory.
package revocation

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/authgate/authgate/internal/store"
)

const (
	keyPrefix = "revoked/"
	// The list lies in a fixed set of records, so reading it needs no scan of
	// a store with millions of sessions.
	shards = 64
)

// Subject is what is revoked: a chain, a source's user, or with Source alone,
// a whole app.
type Subject struct {
	Chain  string `json:"chain,omitempty"`
	Source string `json:"source,omitempty"`
	User   string `json:"user,omitempty"`
}

type entry struct {
	Subject
	// At ends all that began up to then, in Unix microseconds.
	At int64 `json:"at"`
	// Until is when nothing is left to end, in Unix seconds; 0 for never.
	Until int64 `json:"until,omitempty"`
}

func (e entry) lapsed(now time.Time) bool { return e.Until != 0 && e.Until < now.Unix() }

// List is a store's revocations. In memory it only grows, until entries lapse,
// so neither an outage nor a store that has lost data revives a token.
type List struct {
	store store.Store
	now   func() time.Time

	merging sync.Mutex
	entries atomic.Pointer[map[Subject]entry]
}

// New returns a list that is empty until Load.
func New(s store.Store, now func() time.Time) *List {
	l := &List{store: s, now: now}
	l.entries.Store(&map[Subject]entry{})
	return l
}

// Covers reports whether the subject was revoked at or after started, in Unix
// microseconds, and if so, when.
func (l *List) Covers(subject Subject, started int64) (at time.Time, revoked bool) {
	e, listed := (*l.entries.Load())[subject]
	if !listed || subject.Chain == "" && started > e.At {
		return time.Time{}, false
	}
	return time.UnixMicro(e.At).UTC(), true
}

// Origin is an outside token, as far as revoking goes.
type Origin struct {
	Source string `json:"source"`
	User   string `json:"user,omitempty"`
	Chain  string `json:"chain"`
	// Started is when the chain began, in Unix seconds; 0 if nothing says.
	Started int64 `json:"started,omitempty"`
}

// CoversOrigin is Covers for an outside token's chain and its user.
func (l *List) CoversOrigin(o Origin) (at time.Time, revoked bool) {
	if at, revoked = l.Covers(Subject{Chain: o.Chain}, 0); revoked || o.User == "" {
		return at, revoked
	}
	return l.Covers(Subject{Source: o.Source, User: o.User}, o.Started*1e6)
}

// Revoke ends all of a subject up to now. The entry is kept until the given
// time, or for good if that is zero.
func (l *List) Revoke(ctx context.Context, subject Subject, until time.Time) error {
	now := l.now()
	added := entry{subject, now.UnixMicro(), max(0, until.Unix())}
	shard := crc32.ChecksumIEEE([]byte(subject.Chain+subject.Source+subject.User)) % shards
	err := store.Update(ctx, l.store, keyOf(int(shard)), func(old []byte) (store.Record, error) {
		entries, err := decode(old)
		if err != nil {
			return store.Record{}, err
		}
		merged := added
		entries = slices.DeleteFunc(entries, func(e entry) bool {
			if e.Subject == subject {
				merged = wider(e, merged)
			}
			return e.Subject == subject || e.lapsed(now)
		})
		value, err := json.Marshal(append(entries, merged))
		return store.Record{Value: value}, err
	})
	if err == nil {
		l.merge([]entry{added})
	}
	return err
}

// RevokeInMemory ends all of a subject up to now, for this process alone.
func (l *List) RevokeInMemory(subject Subject) {
	l.merge([]entry{{Subject: subject, At: l.now().UnixMicro()}})
}

func wider(a, b entry) entry {
	a.At = max(a.At, b.At)
	if a.Until != 0 && (b.Until == 0 || b.Until > a.Until) {
		a.Until = b.Until
	}
	return a
}

// Keys lists the records that hold the list.
func Keys() []string {
	keys := make([]string, shards)
	for shard := range keys {
		keys[shard] = keyOf(shard)
	}
	return keys
}

func keyOf(shard int) string { return fmt.Sprintf("%s%02d", keyPrefix, shard) }

// Owns reports whether a record is one of Keys.
func Owns(key string) bool { return strings.HasPrefix(key, keyPrefix) }

// Load reads some of Keys into memory.
func (l *List) Load(ctx context.Context, keys []string) error {
	// At once, so that a distant Redis costs one round trip.
	loaded := make([][]entry, len(keys))
	var reads errgroup.Group
	for i, key := range keys {
		reads.Go(func() error {
			value, err := l.store.Get(ctx, key)
			if err == nil {
				loaded[i], err = decode(value)
			}
			return err
		})
	}
	err := reads.Wait()
	l.merge(slices.Concat(loaded...))
	return err
}

func decode(value []byte) (entries []entry, err error) {
	if value != nil {
		if err := json.Unmarshal(value, &entries); err != nil {
			return nil, fmt.Errorf("the list of revocations is damaged: %w", err)
		}
	}
	return entries, nil
}

func (l *List) merge(entries []entry) {
	if len(entries) == 0 {
		return
	}
	l.merging.Lock()
	defer l.merging.Unlock()
	now, next := l.now(), maps.Clone(*l.entries.Load())
	for _, e := range entries {
		if have, listed := next[e.Subject]; listed {
			e = wider(have, e)
		}
		next[e.Subject] = e
	}
	maps.DeleteFunc(next, func(_ Subject, e entry) bool { return e.lapsed(now) })
	l.entries.Store(&next)
}
