// Package state owns an open store, and what is kept in step with it in
// memory, for all the gateways that share it.
package state

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/observe"
	"github.com/authgate/authgate/internal/revocation"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
)

const retryEvery = 250 * time.Millisecond

// State is an open store.
type State struct {
	Location Location
	Store    store.Store
	// File is the same store, if it is a file.
	File        *filestore.Store
	Versions    *store.Versions
	Revocations *revocation.List

	log  *zap.Logger
	apps appLedger

	// mu guards stale, the revocation records that must be read again.
	mu    sync.Mutex
	stale map[string]bool
	wake  chan struct{}

	stop     context.CancelFunc
	follower sync.WaitGroup
}

// Open opens the store, and creates it if need be.
func Open(at Location, log *zap.Logger, now func() time.Time) (*State, error) {
	s := &State{Location: at, Versions: store.NewVersions(), log: log, stale: map[string]bool{}, wake: make(chan struct{}, 1)}
	var err error
	if s.File, err = filestore.Open(at.File, now, s.changed); err != nil {
		return nil, err
	}
	s.Store = observe.Store(s.File, log)
	s.Revocations = revocation.New(s.Store, now)
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if err := s.Revocations.Load(ctx, revocation.Keys()); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.follower.Go(func() { s.follow(ctx) })
	return s, nil
}

// View is the state of a store that is only looked at. It needs no Close.
func View(s store.Store, now func() time.Time) *State {
	return &State{Store: s, Versions: store.NewVersions(), Revocations: revocation.New(s, now)}
}

func (s *State) changed(key string) {
	s.Versions.Changed(key)
	if key == "" {
		s.markStale(revocation.Keys()...)
	} else if revocation.Owns(key) {
		s.markStale(key)
	}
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

// follow does the work that has to succeed sooner or later.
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
		if errors.Join(s.Revocations.Load(ctx, keys), s.settleApps(ctx)) == nil {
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
	return s.Store.Close()
}
