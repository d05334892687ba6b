package ratelimit

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/refusal"
)

const (
	// A caller's queue is this long, or as long as they have slots if that is more.
	shortestQueue = 100
	// maxWaiting is for all callers together.
	maxWaiting = 10_000
)

// Slots counts the requests that are under way. The zero value is ready for use.
type Slots struct {
	mu sync.Mutex
	// lines has only those with a request under way.
	lines   map[lineKey]*line
	waiting int
}

// Seat is one max_concurrent as it applies to one request.
type Seat struct {
	// Of names the route.
	Of string
	config.Concurrency
	Who Who
}

// lineKey lacks the number of slots, so that a reload which changes it counts the same requests.
type lineKey struct {
	of, per string
	who     Who
}

type line struct {
	busy  int
	queue []*waiter
}

type waiter struct {
	slots    int
	admitted chan struct{}
}

var errNoSlot = refusal.RateLimited.Saying("There are too many requests under way; try again later.")

// Enter takes a slot, in the order of arrival. Unless it refuses, Leave must follow.
func (s *Slots) Enter(ctx context.Context, seat *Seat) *refusal.Refusal {
	w, entered := s.join(seat)
	if w != nil {
		timer := time.NewTimer(time.Duration(seat.Wait))
		defer timer.Stop()
		select {
		case <-w.admitted:
		case <-timer.C:
		case <-ctx.Done():
		}
		entered = !s.giveUp(seat, w)
	}
	if entered {
		return nil
	}
	return errNoSlot.Because("the caller has the %d requests under way that max_concurrent allows; send fewer at once, or raise it or its wait", seat.Count)
}

func (seat *Seat) key() lineKey { return lineKey{seat.Of, seat.Per, seat.Who} }

func (s *Slots) join(seat *Seat) (w *waiter, entered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.lines[seat.key()]
	if l == nil {
		if l = new(line); s.lines == nil {
			s.lines = map[lineKey]*line{}
		}
		s.lines[seat.key()] = l
	}
	switch {
	case l.busy < seat.Count:
		l.busy++
		return nil, true
	case seat.Wait == 0 || len(l.queue) >= max(shortestQueue, seat.Count) || s.waiting >= maxWaiting:
		return nil, false
	}
	w = &waiter{seat.Count, make(chan struct{})}
	l.queue, s.waiting = append(l.queue, w), s.waiting+1
	return w, false
}

// giveUp reports false if the waiter has got a slot meanwhile.
func (s *Slots) giveUp(seat *Seat, w *waiter) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.lines[seat.key()]
	at := slices.Index(l.queue, w)
	if at >= 0 {
		l.queue, s.waiting = slices.Delete(l.queue, at, at+1), s.waiting-1
	}
	return at >= 0
}

// Leave frees a slot.
func (s *Slots) Leave(seat *Seat) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.lines[seat.key()]
	for l.busy--; len(l.queue) > 0 && l.busy < l.queue[0].slots; l.busy++ {
		close(l.queue[0].admitted)
		l.queue, s.waiting = slices.Delete(l.queue, 0, 1), s.waiting-1
	}
	if l.busy == 0 {
		delete(s.lines, seat.key())
	}
}
