package filestore

import (
	"bytes"
	"context"
	"errors"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

const (
	sweepInterval = time.Minute
	// sweepBatch bounds how long swaps wait behind a sweep.
	sweepBatch = 500
)

func (s *Store) sweepUntilClosed() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		// A failed sweep can wait for the next: expired records read as absent.
		_ = s.sweep(s.lost)
		select {
		case <-s.closing:
			return
		case <-ticker.C:
		}
	}
}

// sweep removes the expired records, but for those that damage holds in place.
func (s *Store) sweep(ctx context.Context) error {
	for from := []byte{}; from != nil; {
		select {
		case <-s.closing:
			return errClosed
		case <-ctx.Done():
			return ctx.Err()
		default:
		}
		due, next, err := s.due(from)
		if err != nil || len(due) == 0 {
			return err
		}
		writeApart(s, due, expire, func(_ []byte, fault error) {
			if _, held := errors.AsType[undone](fault); !held && fault != nil {
				err = fault
			}
		})
		if err != nil {
			return err
		}
		from = next
	}
	return nil
}

// due returns a batch of index entries whose time has come, and the one after.
func (s *Store) due(from []byte) (due [][]byte, next []byte, err error) {
	err = s.view(func(_ *bolt.Tx, p pages) error {
		index, err := p.bucket(expiryBucket)
		if err != nil {
			return err
		}
		now := s.now()
		w := walk{tree: index, from: from, damaged: func(uint64) {}, visit: func(entry, _ []byte) bool {
			switch {
			case !stored(entry).expiry().passed(now):
				return false
			case len(due) == sweepBatch:
				next = bytes.Clone(entry)
				return false
			}
			due = append(due, bytes.Clone(entry))
			return true
		}}
		w.run()
		return nil
	})
	return due, next, err
}

func expire(entry []byte, w writer) (changed bool, err error) {
	key, due := entry[stampSize:], stored(entry).expiry()
	record, damage := w.get(key)
	switch {
	case damage != nil:
		return false, nil
	case record.expiry() == due:
		return true, w.replace(key, due, store.Record{})
	}
	// The record was swapped meanwhile, or a damaged one has left its entry behind.
	return w.canIndex(entry), w.reindex(key, due, 0)
}
