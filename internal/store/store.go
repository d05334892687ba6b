// Package store owns the contract that every place for state fulfils: records
// under text keys, changed one at a time by compare-and-swap. What the records
// mean is the business of the packages that write them.
package store

import (
	"bytes"
	"context"
	"errors"
	"time"
)

// Store keeps records. An expired record is the same as an absent one.
type Store interface {
	// Get returns a record's value, or nil if there is none.
	Get(ctx context.Context, key string) ([]byte, error)

	// Swap replaces a record if its value is still old (nil: if it is absent),
	// and reports whether it did. When it returns, the change is durable. A swap
	// of nothing for nothing removes a record for which Get returns [Damaged].
	Swap(ctx context.Context, key string, old []byte, next Record) (bool, error)

	// Scan returns one page of records. A page before the last may be empty.
	Scan(ctx context.Context, within Range) (Page, error)

	Close() error
}

// ErrFull is in the error of a swap that a store has no room for. Removing a
// record may still succeed.
var ErrFull = errors.New("the store is full")

// Record is a value and its end.
type Record struct {
	// Value is never empty. Nil removes the record.
	Value []byte
	// Expires is zero for a record that lasts for good.
	Expires time.Time
}

// Changed is told the key of each record that was swapped: before Swap returns
// on the node that did it, and soon after on the others. An empty key means
// that any record may have changed. It must not block.
type Changed func(key string)

// Update applies change to a record until no other writer comes between. An
// error from change, or an unchanged value, writes nothing.
func Update(ctx context.Context, s Store, key string, change func(old []byte) (Record, error)) error {
	old, err := s.Get(ctx, key)
	if err != nil {
		return err
	}
	return UpdateFrom(ctx, s, key, old, change)
}

// UpdateFrom is Update for a record that was old when it was last seen.
func UpdateFrom(ctx context.Context, s Store, key string, old []byte, change func(old []byte) (Record, error)) error {
	for {
		next, err := change(old)
		if err != nil || bytes.Equal(old, next.Value) {
			return err
		}
		if swapped, err := s.Swap(ctx, key, old, next); swapped || err != nil {
			return err
		}
		if old, err = s.Get(ctx, key); err != nil {
			return err
		}
	}
}

// maxWait is how long a request waits for the store.
const maxWait = 2 * time.Second

// Bounded returns the context for one request's work on a store. A client that
// leaves does not cut it short, since a write cut short has no known outcome.
func Bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), maxWait)
}

// ReadOnly is all but Get of a store that can only read single records.
type ReadOnly struct{}

var errReadOnly = errors.New("this view of the store can only read single records")

// Swap implements Store.
func (ReadOnly) Swap(context.Context, string, []byte, Record) (bool, error) {
	return false, errReadOnly
}

// Scan implements Store.
func (ReadOnly) Scan(context.Context, Range) (Page, error) { return Page{}, errReadOnly }

// Close implements Store.
func (ReadOnly) Close() error { return nil }
