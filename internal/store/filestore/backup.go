package filestore

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

// ErrUnsound is in the error of a backup that found the store damaged.
var ErrUnsound = errors.New("no backup was made")

// Backup hands a consistent copy, which it has verified, to send. It goes through
// a file beside the store, because a transaction held open for a slow reader
// would stall every swap as soon as the store has to grow.
func (s *Store) Backup(ctx context.Context, send func(snapshot io.Reader, size int64) error) error {
	spool, err := os.CreateTemp(filepath.Dir(s.path), ".backup-*")
	if errors.Is(err, fs.ErrNotExist) {
		spool, err = os.CreateTemp("", ".backup-*") // the store's folder was deleted
	}
	if err != nil {
		return fmt.Errorf("back up the store: %w", err)
	}
	// Removed at once, the file cannot outlive a kill. Windows refuses that.
	if os.Remove(spool.Name()) != nil {
		defer func() { _ = os.Remove(spool.Name()) }()
	}
	defer func() { _ = spool.Close() }() // bbolt may have closed it
	size, err := bounded(ctx, s, func() (int64, error) { return s.copyTo(spool) })
	switch {
	case errors.Is(err, errLost), errors.Is(err, errBadMeta), errors.Is(err, errCutShort):
		return fmt.Errorf("%w: %w", ErrUnsound, err)
	case err != nil:
		return err
	}
	db, err := openBolt(spool.Name(), bolt.Options{ReadOnly: true, OpenFile: func(string, int, fs.FileMode) (*os.File, error) { return spool, nil }})
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }() // nothing was written
	if err := catchDamage(func() error {
		return db.View(func(tx *bolt.Tx) error { return pagesOf(tx).verify(s.now()) })
	}); err != nil {
		return fmt.Errorf("%w: %w", ErrUnsound, err)
	}
	return send(io.NewSectionReader(spool, 0, size), size)
}

func (s *Store) copyTo(spool io.Writer) (size int64, err error) {
	s.copying.Lock()
	defer s.copying.Unlock()
	// The copy gets new meta pages, so it would not show their damage.
	s.writing.Lock()
	newest, whole, err := s.readMetas()
	s.writing.Unlock()
	if err != nil || !whole {
		return 0, cmp.Or(err, errBadMeta)
	}
	err = s.view(func(tx *bolt.Tx, _ pages) (err error) {
		if uint64(tx.ID()) < newest.commit {
			return errBadMeta
		}
		if size, err = tx.WriteTo(spool); errors.Is(err, io.EOF) {
			return errCutShort
		}
		return err
	})
	return size, err
}

// verify returns the first damage that it finds. bbolt's own Check looks at no
// value, and a memory fault in its goroutine would end the process.
func (p pages) verify(now time.Time) error {
	newest, _ := p.newest()
	free, found := p.free(newest.freeList)
	for _, name := range [][]byte{nil, metaBucket, recordsBucket, expiryBucket} {
		w := walk{tree: p.buckets(), damaged: func(id uint64) { found = cmp.Or(found, error(damagedPage(id))) }}
		if name != nil {
			var err error
			if w.tree, err = p.bucket(name); err != nil {
				return err
			}
		}
		holdsRecords := string(name) == string(recordsBucket)
		var badRecord error
		w.visit = func(key, record []byte) bool {
			if holdsRecords && badRecord == nil {
				badRecord = p.verifyRecord(string(key), record, now)
			}
			return found == nil
		}
		w.run()
		for _, id := range free {
			if w.seen[id] {
				w.damaged(newest.freeList)
			}
		}
		// A page comes first, since no record can be removed from a damaged one.
		if err := cmp.Or(found, badRecord); err != nil {
			return err
		}
	}
	return nil
}

// verifyRecord sees damage within a value, such as in a page that it overflows
// into, because all that authgate stores is JSON or a word.
func (p pages) verifyRecord(key string, record stored, now time.Time) error {
	value, err := record.valueAt(key, now, p.unindexed)
	if err == nil && (value == nil || json.Valid(value) || value[0] != '{' && value[0] != '[' && isText(value)) {
		return nil
	}
	return fmt.Errorf("%w, or %s", store.Damaged{Key: key}, wayOut)
}
