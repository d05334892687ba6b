package ratelimit

import (
	"context"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authgate/authgate/config"
)

func seatOf(user string, count int, wait time.Duration) *Seat {
	return &Seat{Concurrency: config.Concurrency{Count: count, Wait: config.Duration(wait)}, Who: Who{User: user}}
}

// room is slots on a simulated clock, with what has become of each request.
type room struct {
	Slots
	t      *testing.T
	events chan string
}

func inRoom(t *testing.T, test func(*room)) {
	synctest.Test(t, func(t *testing.T) {
		r := &room{t: t, events: make(chan string, 100)}
		if test(r); len(r.lines) != 0 || r.waiting != 0 {
			t.Errorf("%d lines and %d waiters are left", len(r.lines), r.waiting)
		}
	})
}

func (r *room) arrive(name string, seat *Seat) (cancel func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	go func() {
		if r.Enter(ctx, seat) != nil {
			name += " refused"
		}
		r.events <- name
	}()
	synctest.Wait()
	return cancel
}

func (r *room) want(events ...string) {
	r.t.Helper()
	synctest.Wait()
	var got []string
	for len(r.events) > 0 {
		got = append(got, <-r.events)
	}
	if slices.Sort(got); !slices.Equal(got, events) {
		r.t.Fatalf("got %q, want %q", got, events)
	}
}

func TestWaitersEnterInTheirOrderOrGiveUp(t *testing.T) {
	inRoom(t, func(r *room) {
		seat := seatOf("", 1, time.Minute)
		r.arrive("a", seat)
		r.arrive("b", seat)
		cancel := r.arrive("c", seat)
		r.arrive("d", seat)
		r.arrive("e", seat)
		r.arrive("hasty", seatOf("", 1, 0))
		r.want("a", "hasty refused")
		cancel()
		r.want("c refused")
		r.Leave(seat)
		r.want("b")
		time.Sleep(time.Minute - time.Nanosecond)
		r.Leave(seat)
		r.want("d")
		time.Sleep(time.Nanosecond)
		r.want("e refused")
		r.Leave(seat)
	})
}

func TestAnotherNumberOfSlotsCountsTheSameRequests(t *testing.T) {
	inRoom(t, func(r *room) {
		two, one := seatOf("", 2, time.Minute), seatOf("", 1, time.Minute)
		r.arrive("a", two)
		r.arrive("b", two)
		r.arrive("c", one)
		r.Leave(two)
		r.want("a", "b")
		r.Leave(two)
		r.want("c")
		r.Leave(one)
	})
}

func TestEachPartOfASeatTellsLinesApart(t *testing.T) {
	var s Slots
	one := config.Concurrency{Count: 1}
	for _, seat := range []*Seat{{Concurrency: one}, {Of: "a", Concurrency: one}, seatOf("a", 1, 0), {Concurrency: config.Concurrency{Count: 1, Per: "a"}}} {
		if s.Enter(t.Context(), seat) != nil || s.Enter(t.Context(), seat) == nil {
			t.Errorf("%+v has no slot of its own", seat)
		}
	}
}

func TestQueuesAreBounded(t *testing.T) {
	var s Slots
	queued := func(seat *Seat) (n int) {
		for range 1000 {
			if w, _ := s.join(seat); w != nil {
				n++
			}
		}
		return n
	}
	if none, few, many := queued(seatOf("none", 1, 0)), queued(seatOf("few", 1, time.Hour)), queued(seatOf("many", 300, time.Hour)); none != 0 || few != 100 || many != 300 {
		t.Errorf("the queues hold %d, %d and %d", none, few, many)
	}
	all := 400
	for i := range 200 {
		all += queued(seatOf(strconv.Itoa(i), 1, time.Hour))
	}
	if _, entered := s.join(seatOf("new", 1, time.Hour)); all != 10_000 || !entered {
		t.Errorf("%d wait in all, and a new caller has entered: %t", all, entered)
	}
}

func TestNoSlotIsLostOrDoubledInARace(t *testing.T) {
	var (
		s       Slots
		inside  atomic.Int64
		callers sync.WaitGroup
	)
	for i := range 32 {
		callers.Go(func() {
			// Waits so short that they end just as a slot is handed over.
			seat := seatOf("", 3, time.Duration(i)*time.Microsecond)
			for range 500 {
				if s.Enter(t.Context(), seat) != nil {
					continue
				}
				if inside.Add(1) > 3 {
					t.Error("more are inside than there are slots")
				}
				runtime.Gosched()
				inside.Add(-1)
				s.Leave(seat)
			}
		})
	}
	if callers.Wait(); len(s.lines) != 0 || s.waiting != 0 {
		t.Errorf("%d lines and %d waiters are left", len(s.lines), s.waiting)
	}
}
