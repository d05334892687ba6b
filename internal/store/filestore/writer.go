package filestore

import (
	"errors"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

// writer is a transaction that keeps bbolt away from damaged pages.
type writer struct {
	committed      pages
	records, index *bolt.Bucket
	now            time.Time
}

// writeApart applies changes in one transaction, and tells done of each. A
// removal can make bbolt merge a page with a damaged neighbour; then each half
// is tried by itself, so that only the change which is to blame fails.
func writeApart[T any](s *Store, changes []T, apply func(T, writer) (changed bool, err error), done func(T, error)) {
	s.writing.Lock()
	err := s.update(func(tx *bolt.Tx, p pages) error {
		w, outcome := writer{p.thorough(), tx.Bucket(recordsBucket), tx.Bucket(expiryBucket), s.now()}, errUnchanged
		for _, change := range changes {
			if changed, err := apply(change, w); err != nil {
				return err
			} else if changed {
				outcome = nil
			}
		}
		return outcome
	})
	s.writing.Unlock()
	if _, retry := errors.AsType[undone](err); retry && len(changes) > 1 {
		writeApart(s, changes[:len(changes)/2], apply, done)
		writeApart(s, changes[len(changes)/2:], apply, done)
		return
	}
	for _, change := range changes {
		done(change, err)
	}
}

// get must have succeeded for a key before it is replaced.
func (w writer) get(key []byte) (stored, error) {
	if _, err := w.committed.findIn(recordsBucket, key); err != nil {
		return nil, err
	}
	return w.records.Get(key), nil
}

func (w writer) replace(key []byte, was stamp, next store.Record) error {
	if next.Value == nil {
		return errors.Join(w.records.Delete(key), w.reindex(key, was, 0))
	}
	expiry := stampOf(next.Expires)
	return errors.Join(w.records.Put(key, expiry.before(next.Value)), w.reindex(key, was, expiry))
}

// reindex leaves damaged parts of the index alone. A record that is not in it
// expires all the same, and only stays in the file.
func (w writer) reindex(key []byte, was, expiry stamp) (err error) {
	if was == expiry {
		return nil
	}
	if entry := was.before(key); was != 0 && w.canIndex(entry) {
		err = w.index.Delete(entry)
	}
	if entry := expiry.before(key); expiry != 0 && w.canIndex(entry) {
		err = errors.Join(err, w.index.Put(entry, []byte{}))
	}
	return err
}

func (w writer) canIndex(entry []byte) bool {
	_, err := w.committed.findIn(expiryBucket, entry)
	return err == nil
}

func (w writer) unindexed(entry []byte) bool { return w.canIndex(entry) && w.index.Get(entry) == nil }
