// Package state owns an open store, and what is kept in step with it in
// memory, for all the gateways that share it.
package state

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/counts"
	"github.com/authgate/authgate/internal/store/filestore"
	"github.com/authgate/authgate/internal/store/redisstore"
	"github.com/authgate/authgate/internal/verify/lastuse"
)

const retryEvery = 250 * time.Millisecond

// State is an open store.
type State struct {
	Location Location
	Store    store.Store
	// File is the same store, if it is a file.
	File        *filestore.Store
	Versions    *store.Versions
	Counter     counts.Counter
	LastUse     *lastuse.Log
	Revocations *revocation.List

	// gaps counts the times that changes may have been missed, and closed is
	// that count at the last whole reading of the revocations.
	gaps, closed atomic.Uint64
	catchingUp   chan struct{}

	// mu guards stale, the revocation records that must be read again.
	mu    sync.Mutex
	stale map[string]bool
	wake  chan struct{}

	stop     context.CancelFunc
	follower sync.WaitGroup
	// saved is nil unless the store is a file.
	saved *counts.Saved
}

// Open opens the store, and creates it if need be. Redis may be down.
func Open(at Location, log *zap.Logger, now func() time.Time) (*State, error) {
	s := &State{
		Location: at, Versions: store.NewVersions(),
		catchingUp: make(chan struct{}, 1), stale: map[string]bool{}, wake: make(chan struct{}, 1),
	}
	var (
		opened store.Store
		err    error
	)
	if at.File != "" {
		s.File, err = openFile(at.File, log, now, s.changed)
		opened = s.File
	} else {
		var redis *redisstore.Store
		redis, err = redisstore.Open(at.redisURL, at.namespace, log, s.changed)
		opened, s.Counter = redis, redis
	}
	if err != nil {
		return nil, err
	}
	s.Store = store.Metered(opened, log)
	if s.File != nil {
		s.saved = counts.NewSaved(s.Store, log, now)
		s.Counter = s.saved
	}
	s.Revocations, s.LastUse = revocation.New(s.Store, now), lastuse.Open(s.Store, log, now)
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.changed("")
	err = s.CatchUp(ctx)
	if store.IsDamaged(err) {
		// Only a running server can mend it.
		log.Error("tokens get 503 until the revocations can be read", zap.Error(err))
	} else if err != nil && s.File != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.follower.Go(func() { s.follow(ctx) })
	return s, nil
}

// CatchUp reads the revocations if some may have been missed. It comes before
// a session is read, so that none counts that was revoked during an outage.
func (s *State) CatchUp(ctx context.Context) error {
	if s.gaps.Load() == s.closed.Load() {
		return nil
	}
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	select {
	case s.catchingUp <- struct{}{}:
		defer func() { <-s.catchingUp }()
	case <-ctx.Done():
		return ctx.Err()
	}
	gaps := s.gaps.Load()
	if gaps == s.closed.Load() {
		return nil
	}
	err := s.Revocations.Load(ctx, revocation.Keys())
	if err == nil {
		s.closed.Store(gaps)
	}
	return err
}

// View is the state of a store that is only looked at. It needs no Close.
func View(s store.Store, now func() time.Time) *State {
	return &State{Store: s, Versions: store.NewVersions(), Revocations: revocation.New(s, now)}
}

func (s *State) changed(key string) {
	if key == "" {
		s.gaps.Add(1)
		s.markStale()
	} else if revocation.Owns(key) {
		s.markStale(key)
	}
	s.Versions.Changed(key)
}

func (s *State) markStale(keys ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		s.stale[key] = true
	}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// follow reads the revocations that have changed, until it succeeds.
func (s *State) follow(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		}
		s.mu.Lock()
		keys := slices.Collect(maps.Keys(s.stale))
		clear(s.stale)
		s.mu.Unlock()
		if errors.Join(s.CatchUp(ctx), s.Revocations.Load(ctx, keys)) == nil {
			continue
		}
		select {
		case <-ctx.Done():
		case <-time.After(retryEvery):
			s.markStale(keys...)
		}
	}
}

// Close closes the store.
func (s *State) Close() error {
	s.stop()
	s.follower.Wait()
	if s.saved != nil {
		_ = s.saved.Close() // it logs its own failure
	}
	return errors.Join(s.LastUse.Close(), s.Store.Close())
}
