package filestore

import (
	"bytes"
	"context"
	"fmt"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

// Get implements store.Store.
func (s *Store) Get(ctx context.Context, key string) ([]byte, error) {
	// Only a backup or a scrub can keep a reader waiting. Without one, a Get is
	// spared the goroutine, which costs more than the reading.
	if ctx.Err() == nil && s.copying.TryRLock() {
		defer s.copying.RUnlock()
		return s.get(key)
	}
	return bounded(ctx, s, func() ([]byte, error) { return s.get(key) })
}

func (s *Store) get(key string) (value []byte, err error) {
	err = s.view(func(_ *bolt.Tx, p pages) error {
		record, err := p.findIn(recordsBucket, []byte(key))
		if err != nil {
			return err
		}
		live, err := stored(record).valueAt(key, s.now(), p.unindexed)
		value = bytes.Clone(live)
		return err
	})
	return value, err
}

// Scan implements store.Store. Expired records count towards the limit, which
// keeps each page's work bounded.
func (s *Store) Scan(ctx context.Context, within store.Range) (store.Page, error) {
	return bounded(ctx, s, func() (page store.Page, err error) {
		err = s.view(func(_ *bolt.Tx, p pages) (err error) {
			page, err = p.scan(within, s.now())
			return err
		})
		return page, err
	})
}

func (p pages) scan(within store.Range, now time.Time) (page store.Page, err error) {
	records, err := p.bucket(recordsBucket)
	if err != nil {
		return page, err
	}
	left := max(within.Limit, 1)
	w := walk{tree: records, prefix: []byte(within.Prefix), from: []byte(within.Cursor)}
	w.damaged = func(id uint64) {
		page.Damage = append(page.Damage, fmt.Sprintf("page %d of the store's file is damaged, and records in or below it cannot be read", id))
	}
	w.visit = func(name, record []byte) bool {
		key := string(name)
		if left == 0 {
			page.Next = key
			return false
		}
		left--
		if value, err := stored(record).valueAt(key, now, p.unindexed); err != nil {
			page.Damage = append(page.Damage, err.Error())
		} else if value != nil {
			page.Entries = append(page.Entries, store.Entry{Key: key, Record: store.Record{Value: bytes.Clone(value), Expires: stored(record).expiry().time()}})
		}
		return true
	}
	w.run()
	return page, nil
}

// unindexed reports whether the expiry index surely lacks an entry.
func (p pages) unindexed(entry []byte) bool {
	found, err := p.thorough().findIn(expiryBucket, entry)
	return err == nil && found == nil
}
