package filestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

const (
	maxKeySize = bolt.MaxKeySize - stampSize
	// maxBatch bounds a transaction's memory and its first swap's wait.
	maxBatch = 4096
)

type swap struct {
	key     string
	old     []byte
	next    store.Record
	swapped bool
	done    chan error
}

// Swap implements store.Store. ctx counts only until the swap is taken up, so
// an error means that nothing was written.
func (s *Store) Swap(ctx context.Context, key string, old []byte, next store.Record) (bool, error) {
	// Refused here, a bad swap cannot fail the others in its transaction.
	if key == "" || len(key) > maxKeySize {
		return false, fmt.Errorf("a record's key must have 1 to %d bytes", maxKeySize)
	}
	if next.Value != nil && len(next.Value) == 0 {
		return false, errors.New("a record's value must not be empty")
	}
	if err := ctx.Err(); err != nil {
		return false, err
	}
	request := &swap{key: key, old: old, next: next, done: make(chan error, 1)}
	select {
	case s.swaps <- request:
	case <-ctx.Done():
		return false, ctx.Err()
	case <-s.closing:
		return false, errClosed
	}
	if err := <-request.done; err != nil {
		return false, fmt.Errorf("write to the store: %w", err)
	}
	return request.swapped, nil
}

func (s *Store) commitUntilClosed() {
	for {
		select {
		case first := <-s.swaps:
			s.commit(s.gather(first))
		case <-s.closing:
			return
		}
	}
}

func (s *Store) gather(first *swap) []*swap {
	// Writers that the last commit woke get their turn to join this one.
	runtime.Gosched()
	batch := []*swap{first}
	for len(batch) < maxBatch {
		select {
		case request := <-s.swaps:
			batch = append(batch, request)
		default:
			return batch
		}
	}
	return batch
}

func (s *Store) commit(batch []*swap) {
	err := s.update(func(tx *bolt.Tx) error {
		records, index, now := tx.Bucket(recordsBucket), tx.Bucket(expiryBucket), s.now()
		outcome := errUnchanged
		for _, request := range batch {
			key := []byte(request.key)
			current := stored(records.Get(key))
			if !bytes.Equal(current.valueAt(now), request.old) {
				continue
			}
			if err := replace(records, index, key, current.expiry(), request.next); err != nil {
				return err
			}
			request.swapped, outcome = true, nil
		}
		return outcome
	})
	for _, request := range batch {
		if err == nil && request.swapped && s.changed != nil {
			s.changed(request.key)
		}
		request.done <- err
	}
}

func replace(records, index *bolt.Bucket, key []byte, was stamp, next store.Record) error {
	if next.Value == nil {
		return errors.Join(records.Delete(key), reindex(index, key, was, 0))
	}
	expiry := stampOf(next.Expires)
	return errors.Join(records.Put(key, expiry.before(next.Value)), reindex(index, key, was, expiry))
}

func reindex(index *bolt.Bucket, key []byte, was, expiry stamp) error {
	if was == expiry {
		return nil
	}
	if was != 0 {
		if err := index.Delete(was.before(key)); err != nil {
			return err
		}
	}
	if expiry == 0 {
		return nil
	}
	return index.Put(expiry.before(key), []byte{})
}
