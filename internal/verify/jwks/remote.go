// Package jwks owns sets of keys: choosing those for a token, and following the
// set that an identity provider publishes through the provider's faults.
//
// The fetching is not keyfunc's, where a reply of {} erases all keys, one bad
// key fails the set, and a reply has no size limit.
package jwks

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/verify/provider"
)

const (
	refetchGap = 10 * time.Second
	maxBackoff = 30 * time.Second
)

// patience holds the waits that run on real timers.
type patience struct{ fetch, refetch, firstRetry time.Duration }

// state is replaced whole after each fetch.
type state struct {
	snapshot  *Set
	fetchedAt time.Time
	failures  uint64
	failing   bool
}

// Remote follows the keys of one provider.
type Remote struct {
	settings Settings
	client   provider.Client
	maxStale time.Duration
	patience patience
	now      func() time.Time
	state    atomic.Pointer[state]

	mu sync.Mutex
	// inFlight is closed when the running or requested fetch ends. It is nil between fetches.
	inFlight    chan struct{}
	nextRefetch time.Time
	wake        chan struct{}

	cancel context.CancelFunc
	ended  chan struct{}
}

// Start returns at once and fetches in the background until [Remote.Close]. It
// begins with the keys that one of running has from the same provider, so that
// a reload during an outage can change the settings and lock nobody out.
func Start(s Settings, running []*Remote, log *zap.Logger, now func() time.Time) *Remote {
	return start(s, running, log, now, patience{fetch: 15 * time.Second, refetch: 5 * time.Second, firstRetry: time.Second})
}

func start(settings Settings, running []*Remote, log *zap.Logger, now func() time.Time, patience patience) *Remote {
	ctx, cancel := context.WithCancel(context.Background())
	s := &Remote{
		// Fetches are minutes apart, and a connection that died meanwhile would stall one.
		settings: settings, client: provider.NewClient(settings.rules(), patience.fetch, 0), maxStale: settings.maxStale(), patience: patience, now: now,
		wake: make(chan struct{}, 1), cancel: cancel, ended: make(chan struct{}),
	}
	if s.state.Store(inherit(settings, running)); !s.Dormant() {
		s.begin()
	}
	go s.run(ctx, newReporter(log, settings))
	return s
}

// inherit takes the newest keys that settings trust. They keep their age.
func inherit(settings Settings, running []*Remote) *state {
	newest := &state{}
	for _, other := range running {
		if theirs := other.state.Load(); settings.trusts(other.settings) && theirs.fetchedAt.After(newest.fetchedAt) {
			newest = theirs
		}
	}
	return newest
}

// Current returns the keys, or nil if none have arrived or they are older than
// MaxStale. The pointer stays the same for as long as the keys do.
func (s *Remote) Current(now time.Time) *Set {
	state := s.state.Load()
	if now.Sub(state.fetchedAt) > s.maxStale {
		return nil
	}
	return state.snapshot
}

// Refetch is for a token that the current keys cannot judge. It joins a fetch
// in flight, or starts one at most every 10 s, and waits for it up to 5 s.
// Otherwise it returns at once. Either way, ask [Remote.Current] again afterwards.
func (s *Remote) Refetch(ctx context.Context) {
	fetched := s.request()
	if fetched == nil {
		return
	}
	timer := time.NewTimer(s.patience.refetch)
	defer timer.Stop()
	select {
	case <-fetched:
	case <-timer.C:
	case <-ctx.Done():
	case <-s.ended:
	}
}

func (s *Remote) request() <-chan struct{} {
	now := s.now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inFlight == nil && !now.Before(s.nextRefetch) {
		s.inFlight, s.nextRefetch = make(chan struct{}), now.Add(refetchGap)
		s.wake <- struct{}{} // Never full: begin empties it before inFlight can be nil again.
	}
	return s.inFlight
}

// Health returns the time of the last good fetch (zero if none), the number of
// failed fetches so far, and whether the latest one failed.
func (s *Remote) Health() (fetchedAt time.Time, failures uint64, failing bool) {
	state := s.state.Load()
	return state.fetchedAt, state.failures, state.failing
}

// Dormant reports whether keys that are fetched on demand have not been needed yet.
func (s *Remote) Dormant() bool {
	state := s.state.Load()
	return s.settings.OnDemand && state.snapshot == nil && state.failures == 0
}

// Close stops fetching and releases every waiting [Remote.Refetch].
func (s *Remote) Close() error {
	s.cancel()
	<-s.ended
	s.client.Close()
	return nil
}

func (s *Remote) run(ctx context.Context, report *reporter) {
	defer close(s.ended)
	if s.Dormant() {
		select {
		case <-s.wake:
		case <-ctx.Done():
			return
		}
	}
	interval, backoff := s.settings.interval(), s.patience.firstRetry
	for {
		s.begin()
		err := s.update(ctx, report)
		s.finish()
		pause := interval
		if err != nil {
			pause, backoff = min(backoff, interval), min(2*backoff, maxBackoff)
		} else {
			backoff = s.patience.firstRetry
		}
		select {
		case <-time.After(pause):
		case <-s.wake:
		case <-ctx.Done():
			return
		}
	}
}

func (s *Remote) begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inFlight == nil {
		s.inFlight = make(chan struct{})
	}
	select {
	case <-s.wake: // A request that came together with the timer is served by this fetch.
	default:
	}
}

func (s *Remote) finish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.inFlight)
	s.inFlight = nil
}

func (s *Remote) update(ctx context.Context, report *reporter) error {
	found, skipped, err := s.fetch(ctx)
	if ctx.Err() != nil {
		return ctx.Err() // Closing is no fault of the provider's.
	}
	next := *s.state.Load()
	next.failing = err != nil
	if err != nil {
		next.failures++
		report.failed(err, s.Current(s.now()) != nil)
	} else {
		changed := next.snapshot == nil || !covers(found, next.snapshot.Keys) || !covers(next.snapshot.Keys, found)
		if changed {
			next.snapshot = NewSet(found)
		}
		next.fetchedAt = s.now()
		report.fetched(len(found), changed, skipped)
	}
	s.state.Store(&next)
	return err
}

// covers ignores order, which some providers change from reply to reply.
func covers(all, some []keys.Key) bool {
	for _, key := range some {
		same := func(other keys.Key) bool {
			return key.ID == other.ID && key.Alg == other.Alg && key.SameMaterial(other)
		}
		if !slices.ContainsFunc(all, same) {
			return false
		}
	}
	return true
}
