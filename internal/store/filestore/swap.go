package filestore

import (
	"bytes"
	"cmp"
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
	ctx  context.Context
	key  string
	old  []byte
	next store.Record

	// swapped and err are known once done is closed.
	swapped bool
	err     error
	done    chan struct{}
}

// Swap implements store.Store. If ctx ends while the swap is being written, it
// may take effect in spite of the error. A swap from absent to absent removes a
// record for which Get returns store.Damaged.
func (s *Store) Swap(ctx context.Context, key string, old []byte, next store.Record) (bool, error) {
	if len(key) > maxKeySize || !isText([]byte(key)) {
		return false, fmt.Errorf("a record's key must be text of 1 to %d bytes", maxKeySize)
	}
	if next.Value != nil && len(next.Value) == 0 {
		return false, errors.New("a record's value must not be empty")
	}
	if err := ctx.Err(); err != nil {
		return false, err
	}
	request := &swap{ctx: ctx, key: key, old: old, next: next, done: make(chan struct{})}
	for queue, closing := s.swaps, s.closing; ; {
		select {
		case queue <- request:
			queue, closing = nil, nil
		case <-request.done:
			if request.err != nil {
				return false, fmt.Errorf("write to the store: %w", request.err)
			}
			return request.swapped, nil
		case <-ctx.Done():
			return false, ctx.Err()
		case <-s.lost.Done():
			return false, errLost
		case <-closing:
			return false, errClosed
		}
	}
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
	writeApart(s, batch, (*swap).apply, func(request *swap, err error) {
		// After an error too, since the change may be in the file.
		if request.swapped && s.changed != nil {
			s.changed(request.key)
		}
		request.err = cmp.Or(err, request.err)
		close(request.done)
	})
}

func (r *swap) apply(w writer) (changed bool, err error) {
	// A swap whose caller has left is best not made.
	if r.swapped, r.err = false, r.ctx.Err(); r.err != nil {
		return false, nil
	}
	key := []byte(r.key)
	current, fault := w.get(key)
	if r.err = fault; fault != nil {
		return false, nil
	}
	value, damage := current.valueAt(r.key, w.now, w.unindexed)
	if damage != nil && (r.old != nil || r.next.Value != nil) {
		r.err = damage
		return false, nil
	}
	if r.swapped = bytes.Equal(value, r.old); !r.swapped {
		return false, nil
	}
	return true, w.replace(key, current.expiry(), r.next)
}
