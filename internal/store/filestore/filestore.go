// Package filestore owns the store that lives in one bbolt file, for one process.
package filestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/authgate/authgate/internal/store"
)

var errClosed = errors.New("the file store is closed")

// Store is a store.Store in a file.
type Store struct {
	db      *bolt.DB
	path    string
	now     func() time.Time
	changed store.Changed

	// swaps has no buffer, so a swap that was sent is sure of an answer.
	swaps   chan *swap
	closing chan struct{}
	workers sync.WaitGroup
	close   func() error
}

var _ store.Store = (*Store)(nil)

// Open opens the store at path, and creates it and its folders if need be.
// changed may be nil.
func Open(path string, now func() time.Time, changed store.Changed) (*Store, error) {
	db, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("open store %s: %w", path, err)
	}
	s := &Store{db: db, path: path, now: now, changed: changed, swaps: make(chan *swap), closing: make(chan struct{})}
	s.close = sync.OnceValue(func() error {
		close(s.closing)
		s.workers.Wait()
		return db.Close()
	})
	s.workers.Go(s.commitUntilClosed)
	s.workers.Go(s.sweepUntilClosed)
	return s, nil
}

// Close finishes the swaps that were taken up and releases the file.
func (s *Store) Close() error { return s.close() }

// Get implements store.Store.
func (s *Store) Get(ctx context.Context, key string) (value []byte, err error) {
	err = s.view(ctx, func(tx *bolt.Tx) error {
		value = bytes.Clone(stored(tx.Bucket(recordsBucket).Get([]byte(key))).valueAt(s.now()))
		return nil
	})
	return value, err
}

// Scan implements store.Store. Expired records count towards limit, which keeps
// each page's work bounded.
func (s *Store) Scan(ctx context.Context, within store.Range) (page store.Page, err error) {
	err = s.view(ctx, func(tx *bolt.Tx) error {
		now, left := s.now(), max(within.Limit, 1)
		records := tx.Bucket(recordsBucket).Cursor()
		key, record := records.Seek([]byte(max(within.Prefix, within.Cursor)))
		for ; key != nil && bytes.HasPrefix(key, []byte(within.Prefix)); key, record = records.Next() {
			if left == 0 {
				page.Next = string(key)
				break
			}
			left--
			if value := stored(record).valueAt(now); value != nil {
				page.Entries = append(page.Entries, store.Entry{Key: string(key), Record: store.Record{Value: bytes.Clone(value), Expires: stored(record).expiry().time()}})
			}
		}
		return nil
	})
	return page, err
}

// Backup hands a consistent copy, which Open can open, to send. It goes through
// a file beside the store, because a transaction held open for a slow reader
// would stall every swap as soon as the store has to grow.
func (s *Store) Backup(send func(snapshot io.Reader, size int64) error) error {
	spool, err := os.CreateTemp(filepath.Dir(s.path), ".backup-*")
	if err != nil {
		return fmt.Errorf("back up the store: %w", err)
	}
	// Removed at once, the file cannot outlive a kill. Windows refuses that.
	removed := os.Remove(spool.Name()) == nil
	var size int64
	err = s.view(context.Background(), func(tx *bolt.Tx) (err error) {
		size, err = tx.WriteTo(spool)
		return err
	})
	if err == nil {
		err = send(io.NewSectionReader(spool, 0, size), size)
	}
	err = errors.Join(err, spool.Close())
	if !removed {
		err = errors.Join(err, os.Remove(spool.Name()))
	}
	return err
}

func (s *Store) view(ctx context.Context, read func(*bolt.Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	err := catchDamage(func() error { return s.db.View(read) })
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return errClosed
	}
	return err
}

// errUnchanged rolls a transaction back, which spares the disk two flushes.
var errUnchanged = errors.New("nothing to write")

func (s *Store) update(write func(*bolt.Tx) error) error {
	err := catchDamage(func() error { return s.db.Update(write) })
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}
