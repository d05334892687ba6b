// Package held owns the request bodies that are read into memory: reading and
// unpacking them, and the room that all of them share.
package held

import (
	"bytes"
	"sync"
	"time"
)

const (
	// grace is how long a body may take before it has to give way to others.
	grace = time.Second
	// peakShare is the most that one request holds, as a multiple of its limit.
	peakShare = 8
)

// Room bounds the memory of held bodies.
type Room struct {
	size int64

	mu   sync.Mutex
	used int64
	// arriving are the holds whose senders have not finished.
	arriving map[*Hold]struct{}
}

// NewRoom has size bytes, or what a request with a larger limit needs by itself.
func NewRoom(size int64) *Room { return &Room{size: size, arriving: map[*Hold]struct{}{}} }

// Hold is one request's share of the room.
type Hold struct {
	room  *Room
	limit int64
	now   func() time.Time
	began time.Time

	// The room's lock guards the rest, so that another request can free the chunks
	// while this one waits for its sender.
	taken   int64
	chunks  [][]byte
	evicted bool
}

// Hold is for a body of up to limit bytes. It must be released.
func (r *Room) Hold(limit int64, now func() time.Time) *Hold {
	return &Hold{room: r, limit: limit, now: now, began: now()}
}

// Release gives back all that the request has taken. It may be called again.
func (h *Hold) Release() {
	h.room.mu.Lock()
	defer h.room.mu.Unlock()
	h.release()
}

func (h *Hold) release() {
	h.room.used -= h.taken
	h.taken, h.chunks = 0, nil
	delete(h.room.arriving, h)
}

// Resize makes size all that the request holds, once its body has arrived.
func (h *Hold) Resize(size int) bool {
	h.room.mu.Lock()
	defer h.room.mu.Unlock()
	return h.take(int64(size)-h.taken, int64(size))
}

// keep adds a chunk to a body that will have at most expected bytes.
func (h *Hold) keep(chunk []byte, expected int64, fromSender bool) bool {
	h.room.mu.Lock()
	defer h.room.mu.Unlock()
	if !h.take(int64(cap(chunk)), expected) {
		return false
	}
	if h.chunks = append(h.chunks, chunk); fromSender {
		h.room.arriving[h] = struct{}{}
	}
	return true
}

// join ends a body with its last chunk.
func (h *Hold) join(last []byte, size int64) (whole []byte, ok bool) {
	h.room.mu.Lock()
	chunks := h.chunks
	h.chunks = nil
	delete(h.room.arriving, h)
	ok = h.take(size, size)
	h.room.mu.Unlock()
	if !ok || chunks == nil {
		return last, ok
	}
	return bytes.Join(append(chunks, last), nil), true
}

func (h *Hold) take(more, expected int64) bool {
	if h.evicted {
		return false
	}
	r := h.room
	for more > 0 && r.used+more > max(r.size, peakShare*h.limit) {
		victim := h.victim(expected)
		if victim == nil {
			return false
		}
		victim.evicted = true
		victim.release()
	}
	r.used, h.taken = r.used+more, h.taken+more
	return true
}

// victim picks the unfinished body that has held the most for the longest. One
// that is new and not much larger is spared, or in a rush none would ever finish.
func (h *Hold) victim(expected int64) (worst *Hold) {
	now, most := h.now(), -1.0
	for other := range h.room.arriving {
		age := max(0, now.Sub(other.began))
		slower := age >= grace && other.began.Before(h.began)
		if cost := float64(other.taken) * age.Seconds(); other != h && (slower || other.taken > 2*expected) && cost > most {
			worst, most = other, cost
		}
	}
	return worst
}
