package filestore

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/authgate/authgate/internal/store"
)

const stampSize = 8

// stamp is an expiry in Unix nanoseconds; zero is never. It is written
// big-endian, so that the expiry index sorts by time.
type stamp uint64

func stampOf(t time.Time) stamp {
	switch {
	case t.IsZero():
		return 0
	case t.After(time.Unix(0, math.MaxInt64)):
		return math.MaxInt64
	case t.Before(time.Unix(0, 1)):
		return 1
	}
	return stamp(t.UnixNano())
}

func (s stamp) time() time.Time {
	if s == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(s))
}

func (s stamp) passed(now time.Time) bool { return s != 0 && s <= stampOf(now) }

// before makes a record of a value, or an index entry of a key.
func (s stamp) before(rest []byte) []byte {
	return append(binary.BigEndian.AppendUint64(make([]byte, 0, stampSize+len(rest)), uint64(s)), rest...)
}

// stored is a stamp and what follows it. Nil is an absent record.
type stored []byte

func (r stored) framed() bool {
	return len(r) > stampSize && binary.BigEndian.Uint64(r) <= math.MaxInt64
}

func (r stored) expiry() stamp {
	if !r.framed() {
		return 0
	}
	return stamp(binary.BigEndian.Uint64(r))
}

// valueAt returns nil for a record that is absent or has expired. A damaged
// stamp could pass for one that has, so the expiry index must agree.
func (r stored) valueAt(key string, now time.Time, unindexed func(entry []byte) bool) ([]byte, error) {
	expired := r.expiry().passed(now)
	switch {
	case r == nil:
		return nil, nil
	case !r.framed(), expired && unindexed(r.expiry().before([]byte(key))):
		return nil, store.Damaged{Key: key}
	case expired:
		return nil, nil
	}
	return r[stampSize:], nil
}
