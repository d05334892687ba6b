// Package filestore owns the store that lives in one bbolt file, for one process.
package filestore

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

var errClosed = errors.New("the file store is closed")

// Store is a store.Store in a file.
type Store struct {
	db *bolt.DB
	// file is the one that db has open, whatever is at path by now.
	file     *os.File
	path     string
	pageSize uint64
	now      func() time.Time
	changed  store.Changed

	// last is the newest commit that the file is known to have had.
	last atomic.Pointer[meta]
	// lost ends when the file can no longer be used at all.
	lost   context.Context
	giveUp context.CancelFunc

	// The locks are taken in this order. copying is held by a backup or a scrub.
	copying sync.RWMutex
	writing sync.Mutex
	// reading lets a scrub wait for readers.
	reading sync.RWMutex
	// entering keeps a reader from waiting for a lock of bbolt's that another
	// reader's panic has left held.
	entering sync.Mutex

	// swaps has no buffer, so a swap that was sent has been taken up.
	swaps   chan *swap
	closing chan struct{}
	workers sync.WaitGroup
	close   func() error
}

var _ store.Store = (*Store)(nil)

// Open opens the store at path, and creates it and its folders if need be.
// changed may be nil.
func Open(path string, now func() time.Time, changed store.Changed) (*Store, error) {
	db, file, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("open store %s: %w", path, err)
	}
	s := &Store{
		db: db, file: file, path: path, pageSize: uint64(db.Info().PageSize), now: now, changed: changed,
		swaps: make(chan *swap), closing: make(chan struct{}),
	}
	s.last.Store(&meta{})
	s.lost, s.giveUp = context.WithCancel(context.Background())
	s.close = sync.OnceValue(s.shutDown)
	if err := s.update(initialize); err != nil {
		return nil, fmt.Errorf("open store %s: %w", path, errors.Join(err, s.Close()))
	}
	s.workers.Go(s.commitUntilClosed)
	s.workers.Go(s.sweepUntilClosed)
	return s, nil
}

// Close finishes the swaps that were taken up and releases the file. One that
// was emptied while in use may stay locked until the process ends.
func (s *Store) Close() error { return s.close() }

func (s *Store) shutDown() error {
	close(s.closing)
	closed := make(chan error, 1)
	go func() {
		s.workers.Wait()
		s.writing.Lock()
		defer s.writing.Unlock()
		// If it fails, nothing is lost as long as the newer meta page stays whole.
		_ = s.settle()
		closed <- s.db.Close()
	}()
	select {
	case err := <-closed:
		return err
	case <-s.lost.Done():
		return nil
	}
}
