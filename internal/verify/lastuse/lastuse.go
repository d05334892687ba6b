// Package lastuse owns when each API key was last used: noting it at no cost to a
// request, and merging it into the store.
package lastuse

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/upkeep"
	"github.com/authgate/authgate/internal/store"
)

// ID stands for a hash. With the hash itself, a store's reader could guess at a weak key.
type ID string

// IDOf is part of the stored format.
func IDOf(hash keyhash.Hash) ID {
	sum := sha256.Sum256(hash[:])
	return ID(hex.EncodeToString(sum[:8]))
}

// Mark is one hash's last use in this process, in Unix minutes.
type Mark struct {
	used atomic.Int64
	// saved is what the store is known to have. Only the saving goroutine touches it.
	saved int64
}

// Note writes once a minute at most, so the cores that serve a key can share its mark.
func (m *Mark) Note(now time.Time) {
	if minute := now.Unix() / 60; minute > m.used.Load() {
		m.used.Store(minute)
	}
}

// Log has the marks of all gateways with one store, or with none.
type Log struct {
	store store.Store
	began int64
	stop  func()

	mu    sync.Mutex
	marks map[ID]*Mark
}

// Open begins to count. s is nil without a store.
func Open(s store.Store, log *zap.Logger, now func() time.Time) *Log {
	l := &Log{store: s, began: now().Unix() / 60, marks: map[ID]*Mark{}, stop: func() {}}
	if s != nil {
		l.stop = upkeep.Every(time.Minute, now, func(ctx context.Context) {
			if err := l.save(ctx); err != nil {
				log.Warn("the last use of API keys cannot be stored, and is lost if this process ends before it is", zap.Error(err))
			}
		})
	}
	return l
}

// Close saves what is left.
func (l *Log) Close() error {
	l.stop()
	return nil
}

// MarkOf is only for a hash that a config has, which bounds the marks.
func (l *Log) MarkOf(hash keyhash.Hash) *Mark {
	id := IDOf(hash)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.marks[id] == nil {
		l.marks[id] = new(Mark)
	}
	return l.marks[id]
}

func (l *Log) allMarks() map[ID]*Mark {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.marks)
}

// Uses is what all nodes have seen.
type Uses struct {
	// Since is when the counting began.
	Since time.Time
	// Stored is false if only this process has counted.
	Stored  bool
	minutes minutes
}

// Of returns zero for a hash that has not been used.
func (u Uses) Of(hash keyhash.Hash) time.Time {
	if minute := u.minutes[IDOf(hash)]; minute != 0 {
		return timeOf(minute)
	}
	return time.Time{}
}

func timeOf(minute int64) time.Time { return time.Unix(minute*60, 0).UTC() }

// Read fails with the store, since a key in use must never look unused.
func (l *Log) Read(ctx context.Context) (Uses, error) {
	all := minutes{sinceField: l.began}
	for id, mark := range l.allMarks() {
		all[id] = mark.used.Load()
	}
	if l.store != nil {
		if err := l.load(ctx, all); err != nil {
			return Uses{}, err
		}
	}
	return Uses{timeOf(all[sinceField]), l.store != nil, all}, nil
}
