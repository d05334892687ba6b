package intercept

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// While runs next, and ends its request, stream or WebSocket once holds, which
// is asked at intervals, says no. started tells whether the response has begun.
func While(w http.ResponseWriter, r *http.Request, next Handler, every time.Duration, holds func(started bool) bool) error {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	var (
		started atomic.Bool
		ended   bool
		// mu guards the rest: w must not be touched once next has returned.
		mu       sync.Mutex
		finished bool
		hijacked net.Conn
		timer    *time.Timer
	)
	check := func() {
		// Only one check runs at a time, and a no is final.
		ended = ended || !holds(started.Load())
		mu.Lock()
		defer mu.Unlock()
		switch {
		case finished:
		case !ended:
			timer.Reset(every)
		case hijacked != nil:
			cancel()
			_ = hijacked.Close() // it may be closed already
		default:
			// A handler may ignore its context, but it cannot ignore these.
			cancel()
			_ = http.NewResponseController(w).SetReadDeadline(time.Unix(1, 0))
			_ = http.NewResponseController(w).SetWriteDeadline(time.Unix(1, 0))
			timer.Reset(every) // in case it hijacks the connection yet
		}
	}
	mu.Lock()
	timer = time.AfterFunc(every, check)
	mu.Unlock()
	defer func() {
		mu.Lock()
		defer mu.Unlock()
		finished = true
		timer.Stop()
	}()
	return next.ServeHTTP(&writer{
		ResponseWriter: w,
		before:         func(int) bool { started.Store(true); return true },
		hijacked:       func(conn net.Conn) { mu.Lock(); defer mu.Unlock(); hijacked = conn },
	}, r.WithContext(ctx))
}
