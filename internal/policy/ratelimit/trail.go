package ratelimit

import (
	"net/http"
	"slices"
	"sync"
)

// Trail is what the limits of all gateways on its way have made of one request.
// The zero value is ready for use.
type Trail struct {
	// mu is for a handler that passes one request's context to several goroutines.
	mu       sync.Mutex
	held     []lineKey
	tightest Standing
}

// Hold notes a seat, and reports false if the request has it already. To ask for
// it again, the request would wait for itself.
func (t *Trail) Hold(seat *Seat) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if slices.Contains(t.held, seat.key()) {
		return false
	}
	t.held = append(t.held, seat.key())
	return true
}

// Release undoes a Hold.
func (t *Trail) Release(seat *Seat) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.held = slices.DeleteFunc(t.held, func(key lineKey) bool { return key == seat.key() })
}

// Note keeps s if it is the tightest so far.
func (t *Trail) Note(s Standing) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s.limit != 0 && s.tighterThan(t.tightest) {
		t.tightest = s
	}
}

// SetHeaders is [Standing.SetHeaders] for the tightest, so an outer gateway does not hide an inner one's.
func (t *Trail) SetHeaders(h http.Header) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.tightest.SetHeaders(h)
}
