package filestore

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// scrubBatch is a number of pages. It bounds how long swaps wait behind a scrub.
const scrubBatch = 1024

// Scrub leaves nothing in the file of the records that were removed, replaced or
// expired before it was called. It writes only zeros, and only to pages that
// neither meta page leads to, so a crash at any moment loses nothing.
func (s *Store) Scrub(ctx context.Context) error {
	_, err := bounded(ctx, s, func() (struct{}, error) {
		err := s.sweep(ctx)
		for from := uint64(metaPages); from != 0 && err == nil; {
			if err = ctx.Err(); err == nil {
				from, err = s.scrubFrom(from)
			}
		}
		return struct{}{}, err
	})
	if err != nil {
		return fmt.Errorf("overwrite removed records: %w", err)
	}
	return nil
}

// scrubFrom zeroes a batch of unused pages, and returns the next, or 0 at the end.
func (s *Store) scrubFrom(from uint64) (next uint64, err error) {
	// To wait for a backup's reading below would hold up every other reader.
	s.copying.Lock()
	defer s.copying.Unlock()
	s.writing.Lock()
	defer s.writing.Unlock()
	older := s.last.Load()
	if err := s.settle(); err != nil {
		return 0, err
	}
	// Those who began before that commit may be reading pages that are free now.
	s.reading.Lock()
	info, err := s.file.Stat()
	s.reading.Unlock()
	if err != nil {
		return 0, err
	}
	unused, err := s.unused(older, uint64(info.Size())/s.pageSize)
	if err != nil {
		return 0, err
	}
	at, _ := slices.BinarySearch(unused, from)
	if unused = unused[at:]; len(unused) > scrubBatch {
		unused, next = unused[:scrubBatch], unused[scrubBatch]
	}
	page, zeros := make([]byte, s.pageSize), make([]byte, s.pageSize)
	for _, id := range unused {
		offset := int64(id * s.pageSize)
		if _, err := s.file.ReadAt(page, offset); err != nil {
			return 0, err
		}
		if bytes.Equal(page, zeros) {
			continue
		}
		if _, err := s.file.WriteAt(zeros, offset); err != nil {
			return 0, err
		}
	}
	return next, s.file.Sync()
}

// unused returns, in order, the pages before end that a settled file does not need.
func (s *Store) unused(older *meta, end uint64) (ids []uint64, err error) {
	newest := s.last.Load()
	err = s.view(func(_ *bolt.Tx, p pages) (err error) {
		ids, err = p.free(newest.freeList)
		// The older meta page still has a free list of its own, which holds only numbers.
		listEnd := older.freeList + uint64(len(p.page(older.freeList)))/p.pageSize
		ids = slices.DeleteFunc(ids, func(id uint64) bool { return older.freeList <= id && id < listEnd })
		return err
	})
	// A commit that was cut short may have written past the last page in use.
	for id := newest.pages; id < end; id++ {
		ids = append(ids, id)
	}
	return ids, err
}
