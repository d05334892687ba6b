package response_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/wire/response"
)

// idleWriter does what Caddy's idle timeout does: it moves the deadline before
// each write, up to a handler's own, which it keeps without a lock.
type idleWriter struct {
	http.ResponseWriter
	ceiling time.Time
}

func (w *idleWriter) SetWriteDeadline(deadline time.Time) error {
	w.ceiling = deadline
	return http.NewResponseController(w.ResponseWriter).SetWriteDeadline(deadline)
}

func (w *idleWriter) Write(p []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(w.ceiling) // the write tells
	return w.ResponseWriter.Write(p)
}

func (w *idleWriter) FlushError() error {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(w.ceiling) // the flush tells
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w *idleWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

type handling func(http.ResponseWriter, *http.Request)

func (h handling) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	h(w, r)
	return nil
}

// The race detector is part of this test.
func TestACutHoldsBehindAWriterThatMovesTheDeadline(t *testing.T) {
	begin := func(w http.ResponseWriter) {
		_, _ = io.WriteString(w, ".") // the client tells
		_ = http.NewResponseController(w).Flush()
	}
	for name, next := range map[string]handling{
		"a write that is stuck": func(w http.ResponseWriter, _ *http.Request) {
			_, _ = w.Write(make([]byte, 64<<20)) // more than the sockets hold
		},
		"a handler that goes on": func(w http.ResponseWriter, r *http.Request) {
			begin(w)
			<-r.Context().Done()
			if _, err := io.WriteString(w, "more"); err == nil || http.NewResponseController(w).Flush() == nil {
				t.Error("a write or a flush succeeds after the cut")
			}
		},
		"a handler that stops": func(w http.ResponseWriter, r *http.Request) { begin(w); <-r.Context().Done() },
	} {
		t.Run(name, func(t *testing.T) {
			begun, ended := make(chan struct{}), make(chan struct{})
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				defer close(ended)
				w = &idleWriter{ResponseWriter: w}
				_ = response.While(w, r, next, time.Millisecond, func(bool) bool { <-begun; return false })
				_, _ = io.WriteString(w, "an error route's page")
			}))
			defer server.Close()
			response, err := server.Client().Get(server.URL)
			close(begun)
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = response.Body.Close() }()
			<-ended
			if _, err := io.Copy(io.Discard, response.Body); err == nil {
				t.Error("the response looks complete")
			}
		})
	}
}
