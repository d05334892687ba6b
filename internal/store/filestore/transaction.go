package filestore

import (
	"context"
	"errors"
	"io"
	"os"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// bounded waits for work no longer than ctx allows. No wait within bbolt can be
// cut short, so work has a goroutine of its own.
func bounded[T any](ctx context.Context, s *Store, work func() (T, error)) (none T, err error) {
	if err := ctx.Err(); err != nil {
		return none, err
	}
	type outcome struct {
		result T
		err    error
	}
	done := make(chan outcome, 1)
	go func() {
		result, err := work()
		done <- outcome{result, err}
	}()
	select {
	case o := <-done:
		return o.result, o.err
	case <-ctx.Done():
		return none, ctx.Err()
	case <-s.lost.Done():
		return none, errLost
	}
}

// begin gives the store up if bbolt panics, since its locks then stay held.
func (s *Store) begin(writable bool) (tx *bolt.Tx, err error) {
	if s.lost.Err() != nil {
		return nil, errLost
	}
	if catchDamage(func() error { tx, err = s.db.Begin(writable); return nil }) != nil {
		s.giveUp()
		return nil, errLost
	}
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return nil, errClosed
	}
	return tx, err
}

func (s *Store) view(read func(*bolt.Tx, pages) error) error {
	s.reading.RLock()
	defer s.reading.RUnlock()
	last := s.last.Load()
	s.entering.Lock()
	tx, err := s.begin(false)
	if s.entering.Unlock(); err != nil {
		return err
	}
	defer s.leave(tx)
	return catchDamage(func() error {
		p := pagesOf(tx)
		if uint64(tx.ID()) >= last.commit {
			return read(tx, p)
		}
		if _, whole := p.newest(); whole {
			s.giveUp() // an older copy has been written over the file
			return errLost
		}
		// bbolt has gone back a commit in silence, and would miss what that revoked.
		return read(tx, mapped(tx, last.root, int64(last.pages*p.pageSize)))
	})
}

// leave ends a reader's transaction, which cannot fail. It must not wait for
// s.entering: a reader there may be waiting for a writer who waits for this one.
func (s *Store) leave(tx *bolt.Tx) {
	if s.entering.TryLock() {
		defer s.entering.Unlock()
		if s.lost.Err() == nil {
			_ = tx.Rollback()
			return
		}
	}
	go func() { _ = tx.Rollback() }()
}

// errUnchanged rolls a transaction back, which spares the disk two flushes.
var errUnchanged = errors.New("nothing to write")

// undone is the error of a transaction that wrote nothing because of what it
// touched. One that touches less may succeed.
type undone struct{ error }

func (u undone) Unwrap() error { return u.error }

// update commits what write changes. The caller holds s.writing.
func (s *Store) update(write func(*bolt.Tx, pages) error) error {
	before, _, err := s.checkFile()
	if err != nil {
		return err
	}
	tx, err := s.begin(true)
	if err != nil {
		return err
	}
	// Unlike db.Update after a panic, this frees the lock without reading the file.
	defer func() { _ = tx.Rollback() }()
	var failed error
	err = catchDamage(func() error {
		p := pagesOf(tx)
		// A commit frees as many pages as this header names.
		if p.page(before.freeList).kind() != freeListKind {
			failed = damagedPage(before.freeList)
			return nil
		}
		if err := write(tx, p); err != nil {
			return err
		}
		failed = tx.Commit()
		return nil
	})
	switch {
	case errors.Is(err, errUnchanged):
		return nil
	case err != nil:
		return undone{err}
	case failed != nil:
		return failed
	}
	after, whole, err := s.checkFile()
	if after.commit > before.commit {
		s.last.Store(&after)
	}
	if err == nil && !whole {
		return errBadMeta // the file may have been emptied during the commit
	}
	return err
}

// settle commits nothing, after which both meta pages lead to the same records.
// The caller holds s.writing.
func (s *Store) settle() error { return s.update(func(*bolt.Tx, pages) error { return nil }) }

// checkFile is readMetas, and makes sure that the next start would find this file.
func (s *Store) checkFile() (newest meta, whole bool, err error) {
	newest, whole, err = s.readMetas()
	if err != nil {
		return newest, whole, err
	}
	held, err := s.file.Stat()
	if err != nil {
		return newest, whole, err
	}
	if named, err := os.Stat(s.path); err != nil || !os.SameFile(held, named) {
		return newest, whole, errMoved
	}
	if uint64(held.Size()) < newest.pages*s.pageSize {
		return newest, whole, errCutShort
	}
	return newest, whole, nil
}

// readMetas fails if the last commit is gone. The caller holds s.writing.
func (s *Store) readMetas() (newest meta, whole bool, err error) {
	head := pages{data: make([]byte, metaPages*s.pageSize), pageSize: s.pageSize}
	switch _, err := s.file.ReadAt(head.data, 0); {
	case errors.Is(err, os.ErrClosed):
		return meta{}, false, errClosed
	case errors.Is(err, io.EOF):
		return meta{}, false, errLost
	case err != nil:
		return meta{}, false, err
	}
	switch newest, whole = head.newest(); {
	case newest.commit >= s.last.Load().commit:
		return newest, whole, nil
	case whole:
		return meta{}, false, errLost
	}
	return meta{}, false, errBadMeta
}
