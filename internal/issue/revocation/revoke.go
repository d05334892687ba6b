package revocation

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/store"
)

// RevokeChain ends a token with its predecessors and successors. The entry is
// kept until the given time.
func (l *List) RevokeChain(ctx context.Context, chain string, until time.Time) error {
	e := entry{subject{Chain: chain}, l.now().UnixMicro(), max(0, until.Unix())}
	return l.add(ctx, e.key(), e)
}

// Target is a whole app, a user of an app, or with Issuers a user of a jwt block.
type Target struct {
	Source, User string
	Issuers      []string
	// Erase stores a digest in the place of the user's id.
	Erase bool
}

// maxStepBack bounds how long a clock that once ran wild can shut a user out.
const maxStepBack = 15 * time.Minute

// Revoke ends all that a target has got so far. It returns the time that it stored.
func (l *List) Revoke(ctx context.Context, t Target) (at int64, err error) {
	sources := []string{t.Source}
	for _, issuer := range t.Issuers {
		sources = append(sources, ofIssuer+issuer)
	}
	// For a block that takes any issuer, the name says more than they do.
	if len(t.Issuers) > 0 && t.Issuers[0] != "*" {
		sources = append(sources, following+t.Source)
	}
	now := l.now()
	at = now.UnixMicro()
	if len(t.Issuers) > 0 {
		// Outside tokens are in no store, so only this tells of a clock that has stepped back.
		at = max(at, min(l.latest.Load(), now.Add(maxStepBack).UnixMicro()))
	}
	for _, source := range sources {
		at = max(at, l.Latest(source, t.User)+1)
	}
	var added []entry
	for _, source := range sources {
		e := entry{subject: subject{Source: source, User: t.User}, At: at}
		if t.Erase {
			e.subject = e.erased()
		}
		added = append(added, e)
	}
	// In one record, so that they take effect together.
	if err := l.add(ctx, added[0].key(), added...); err != nil || !t.Erase {
		return at, err
	}
	return at, l.hide(ctx, t.User)
}

// hide turns each entry that names a user into one with the digest.
func (l *List) hide(ctx context.Context, user string) error {
	records := make([]store.Entry, shards)
	for shard := range records {
		records[shard].Key = keyOf(shard)
	}
	return store.Together(ctx, records, func(ctx context.Context, record store.Entry) error {
		_, err := l.change(ctx, record.Key, false, func(list []entry) []entry {
			for i, e := range list {
				if e.namesUser() && e.User == user {
					list[i].subject = e.erased()
				}
			}
			return list
		})
		return err
	})
}

// Import adds the entries of another store's record, and mends a damaged one.
func (l *List) Import(ctx context.Context, record store.Entry) (changed bool, err error) {
	added, err := decode(record.Key, record.Value)
	if err != nil || !slices.Contains(Keys(), record.Key) {
		return false, store.Damaged{Key: record.Key}
	}
	if value, err := l.store.Get(ctx, record.Key); store.IsDamaged(err) || IsDamaged(value) {
		if _, err := store.Discard(ctx, l.store, record.Key); err != nil {
			return false, err
		}
		added = append(added, l.onlyInMemory(ctx)...)
	}
	hidden := map[string]bool{}
	for s := range *l.entries.Load() {
		if strings.HasPrefix(s.Source, erased) {
			hidden[s.User] = true
		}
	}
	for i, e := range added {
		if len(hidden) > 0 && e.namesUser() && hidden[Digest(e.User)] {
			added[i].subject = e.erased()
		}
	}
	if changed, err = l.change(ctx, record.Key, true, func(list []entry) []entry { return append(list, added...) }); err == nil {
		l.merge(added)
	}
	return changed, err
}

// onlyInMemory returns what this node knows and no readable record holds.
func (l *List) onlyInMemory(ctx context.Context) []entry {
	lost := maps.Clone(*l.entries.Load())
	for _, key := range Keys() {
		value, _ := l.store.Get(ctx, key) // at worst, its entries are stored twice
		stored, _ := decode(key, value)
		for _, e := range stored {
			if lost[e.subject] == e {
				delete(lost, e.subject)
			}
		}
	}
	return slices.Collect(maps.Values(lost))
}

func (l *List) add(ctx context.Context, key string, added ...entry) error {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	_, err := l.change(ctx, key, false, func(list []entry) []entry { return append(list, added...) })
	if err == nil {
		l.merge(added)
	}
	return err
}

// change edits one record, and leaves in it one live entry for each subject.
func (l *List) change(ctx context.Context, key string, overDamage bool, edit func([]entry) []entry) (changed bool, err error) {
	now := l.now()
	err = store.Update(ctx, l.store, key, func(old []byte) (store.Record, error) {
		before, damage := decode(key, old)
		if damage != nil && !overDamage {
			return store.Record{}, damage
		}
		after := compact(edit(slices.Clone(before)), now)
		if changed = damage != nil || !slices.Equal(before, after); !changed {
			return store.Record{Value: old}, nil
		}
		value, err := store.Encode(after)
		return store.Record{Value: value}, err
	})
	return changed, err
}

func compact(list []entry, now time.Time) []entry {
	widest := entries{}
	for _, e := range list {
		widest[e.subject] = widest.widened(e)
	}
	kept := []entry{}
	for _, e := range list {
		if wide, first := widest[e.subject]; first && !wide.lapsed(now) {
			kept = append(kept, wide)
		}
		delete(widest, e.subject)
	}
	return kept
}
