package lastuse

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	"github.com/authgate/authgate/internal/store"
)

// The hashes share 256 records, by the start of their ids. So a listing needs no
// scan, and a minute costs no more writes than that, however many keys there are.
const (
	prefix = "used/"
	shards = 256
	// sinceField is, in each record, when its first writer began to count.
	sinceField ID = "since"
)

// minutes is a record's value.
type minutes map[ID]int64

func (m minutes) absorb(other minutes) {
	for id, minute := range other {
		if own, known := m[id]; !known || (id == sinceField) == (minute < own) {
			m[id] = minute
		}
	}
}

// Owns reports whether a record is this package's.
func Owns(key string) bool { return strings.HasPrefix(key, prefix) }

func decode(key string, value []byte) (minutes, error) {
	m := minutes{}
	if value != nil && (json.Unmarshal(value, &m) != nil || m[sinceField] == 0) {
		return nil, store.Damaged{Key: key}
	}
	return m, nil
}

// IsDamaged reports whether one of this package's records cannot be read.
func IsDamaged(e store.Entry) bool {
	_, err := decode(e.Key, e.Value)
	return err != nil
}

// Import adds a record of another store, and reports whether it had anything new.
func Import(ctx context.Context, s store.Store, e store.Entry) (changed bool, err error) {
	theirs, err := decode(e.Key, e.Value)
	if err != nil {
		return false, err
	}
	return merge(ctx, s, e.Key, theirs)
}

func merge(ctx context.Context, s store.Store, key string, news minutes) (changed bool, _ error) {
	err := store.Update(ctx, s, key, func(old []byte) (store.Record, error) {
		m, err := decode(key, old)
		if err != nil {
			return store.Record{}, err
		}
		m.absorb(news)
		value, err := store.Encode(m)
		changed = string(value) != string(old)
		return store.Record{Value: value}, err
	})
	return changed, err
}

func (l *Log) save(ctx context.Context) error {
	marks, news := l.allMarks(), map[string]minutes{}
	var entries []store.Entry
	for id, mark := range marks {
		if used, key := mark.used.Load(), prefix+string(id[:2]); used > mark.saved {
			if news[key] == nil {
				news[key], entries = minutes{sinceField: l.began}, append(entries, store.Entry{Key: key})
			}
			news[key][id] = used
		}
	}
	return store.Together(ctx, entries, func(ctx context.Context, e store.Entry) error {
		if _, err := merge(ctx, l.store, e.Key, news[e.Key]); err != nil {
			return err
		}
		for id, used := range news[e.Key] {
			if id != sinceField {
				marks[id].saved = used
			}
		}
		return nil
	})
}

func (l *Log) load(ctx context.Context, into minutes) error {
	entries := make([]store.Entry, shards)
	for i := range entries {
		entries[i].Key = fmt.Sprintf("%s%02x", prefix, i)
	}
	var mu sync.Mutex
	return store.Together(ctx, entries, func(ctx context.Context, e store.Entry) error {
		value, err := l.store.Get(ctx, e.Key)
		if err != nil {
			return err
		}
		stored, err := decode(e.Key, value)
		mu.Lock()
		defer mu.Unlock()
		into.absorb(stored)
		return err
	})
}
