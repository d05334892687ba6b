package filestore

import (
	"bytes"
	"errors"
	"time"

	bolt "go.etcd.io/bbolt"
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
		if removed, err := s.sweep(); err == nil && removed == sweepBatch {
			select {
			case <-s.closing:
				return
			default:
				continue
			}
		}
		select {
		case <-s.closing:
			return
		case <-ticker.C:
		}
	}
}

// sweep removes one batch of expired records.
func (s *Store) sweep() (removed int, err error) {
	err = s.update(func(tx *bolt.Tx) error {
		records, index, now := tx.Bucket(recordsBucket), tx.Bucket(expiryBucket), s.now()
		var due [][]byte
		cursor := index.Cursor()
		for entry, _ := cursor.First(); stored(entry).expiry().passed(now) && len(due) < sweepBatch; entry, _ = cursor.Next() {
			due = append(due, bytes.Clone(entry))
		}
		if len(due) == 0 {
			return errUnchanged
		}
		for _, entry := range due {
			if err := errors.Join(records.Delete(entry[stampSize:]), index.Delete(entry)); err != nil {
				return err
			}
		}
		removed = len(due)
		return nil
	})
	return removed, err
}
