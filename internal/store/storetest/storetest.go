// Package storetest owns the tests that every store.Store must pass.
package storetest

import (
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/store"
)

// Backend is one place for records, such as a file or a server.
type Backend struct {
	// Open connects to the place. After a Close, it must find the same records.
	Open func(changed store.Changed) (store.Store, error)
	// Now is the time by which records expire there.
	Now func() time.Time
	// Pass lets time go by. The suite asks for about a second, so it may sleep.
	Pass func(time.Duration)
}

// Run runs the suite. newBackend returns a place without records.
func Run(t *testing.T, newBackend func(*testing.T) Backend) {
	for name, test := range map[string]func(*subject){
		"swap compares":               swapCompares,
		"any key and value":           anyKeyAndValue,
		"bad swaps are refused":       badSwapsAreRefused,
		"one parallel swap wins":      oneParallelSwapWins,
		"parallel updates all count":  parallelUpdatesAllCount,
		"update may write nothing":    updateMayWriteNothing,
		"expired is absent":           expiredIsAbsent,
		"records outlive a reopening": recordsOutliveAReopening,
		"scan pages through a prefix": scanPagesThroughAPrefix,
		"scan has keys and expiries":  scanHasKeysAndExpiries,
		"changes are announced":       changesAreAnnounced,
		"cancelled and closed":        cancelledAndClosed,
	} {
		t.Run(name, func(t *testing.T) {
			s := &subject{T: t, backend: newBackend(t)}
			s.open()
			t.Cleanup(func() { _ = s.store.Close() })
			test(s)
		})
	}
}

// subject is an open store under test. Its methods write an absent value as "".
type subject struct {
	*testing.T
	backend Backend
	store   store.Store
	changed sync.Map
}

func (s *subject) open() {
	s.Helper()
	opened, err := s.backend.Open(func(key string) { s.changed.Store(key, true) })
	s.check(err)
	s.store = opened
}

func (s *subject) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *subject) swap(key, old, next string, expires time.Time) bool {
	s.Helper()
	swapped, err := s.store.Swap(s.Context(), key, valueOf(old), store.Record{Value: valueOf(next), Expires: expires})
	if err != nil {
		s.Error(err)
	}
	return swapped
}

func (s *subject) mustSwap(key, old, next string, expires time.Time) {
	s.Helper()
	if !s.swap(key, old, next, expires) {
		s.Errorf("%q: the swap from %.20q to %.20q was refused", key, old, next)
	}
}

func (s *subject) want(key, value string) {
	s.Helper()
	got, err := s.store.Get(s.Context(), key)
	s.check(err)
	if string(got) != value || (got == nil) != (value == "") {
		s.Errorf("%q is %.20q, want %.20q", key, got, value)
	}
}

func valueOf(text string) []byte {
	if text == "" {
		return nil
	}
	return []byte(text)
}
