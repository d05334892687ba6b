package response

import (
	"context"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

var longAgo = time.Unix(1, 0)

// While runs next, and ends its request, stream or WebSocket once holds, which
// is asked at intervals, says no. started tells whether the response has begun.
func While(w http.ResponseWriter, r *http.Request, next Handler, every time.Duration, holds func(started bool) bool) error {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	var (
		started atomic.Bool
		// mu guards the rest: w must not be touched once next has returned.
		mu       sync.Mutex
		finished bool
		hijacked net.Conn
		timer    *time.Timer
	)
	wrapped := &cuttable{writer: writer{
		ResponseWriter: w,
		before:         func(int) bool { started.Store(true); return true },
		hijacked:       func(conn net.Conn) { mu.Lock(); defer mu.Unlock(); hijacked = conn },
	}}
	server := innermost(w)
	check := func() {
		// Only one check runs at a time, and a no is final.
		ended := wrapped.cut.Load() || !holds(started.Load())
		mu.Lock()
		defer mu.Unlock()
		if finished {
			return
		}
		if !ended {
			timer.Reset(every)
			return
		}
		wrapped.cut.Store(true)
		cancel()
		if hijacked != nil {
			_ = hijacked.Close() // it may be closed already
			return
		}
		// A handler may ignore its context, but it cannot ignore these. Caddy's
		// wrapper keeps a write deadline without a lock, so this one goes past it.
		_ = http.NewResponseController(w).SetReadDeadline(longAgo)
		_ = http.NewResponseController(server).SetWriteDeadline(longAgo)
		// The handler may yet hijack, or a write that had begun may move the deadline.
		timer.Reset(every)
	}
	mu.Lock()
	timer = time.AfterFunc(every, check)
	mu.Unlock()
	defer func() {
		mu.Lock()
		defer mu.Unlock()
		finished = true
		timer.Stop()
		if wrapped.cut.Load() && hijacked == nil {
			// Now the wrappers can be told, or a later write would complete the response.
			_ = http.NewResponseController(w).SetWriteDeadline(longAgo)
		}
	}()
	return next.ServeHTTP(wrapped, r.WithContext(ctx))
}

// innermost returns the server's own writer, whose deadlines any goroutine may set.
func innermost(w http.ResponseWriter) http.ResponseWriter {
	for {
		wrapper, wraps := w.(interface{ Unwrap() http.ResponseWriter })
		if !wraps {
			return w
		}
		w = wrapper.Unwrap()
	}
}

// cuttable fails by itself once it is cut, since Caddy sets a new deadline
// before each write.
type cuttable struct {
	writer
	cut atomic.Bool
}

func (w *cuttable) Write(p []byte) (int, error) {
	if w.cut.Load() {
		return 0, os.ErrDeadlineExceeded
	}
	return w.writer.Write(p)
}

func (w *cuttable) FlushError() error {
	if w.cut.Load() {
		return os.ErrDeadlineExceeded
	}
	return w.writer.FlushError()
}

func (w *cuttable) Flush() { _ = w.FlushError() }
