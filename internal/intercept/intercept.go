// Package intercept owns the last moment at which a response's header can be
// changed. Bodies stream through.
package intercept

import (
	"bufio"
	"net"
	"net/http"
)

// Writer calls a function once, just before the header goes out.
type Writer struct {
	http.ResponseWriter
	before func(status int)
	called bool
}

// Before wraps w. The handler's caller must call Finish.
func Before(w http.ResponseWriter, before func(status int)) *Writer {
	return &Writer{ResponseWriter: w, before: before}
}

// IsInterim reports whether another header will follow one with this status.
func IsInterim(status int) bool {
	return status < http.StatusOK && status != http.StatusSwitchingProtocols
}

func (w *Writer) call(status int) {
	if !w.called {
		w.called = true
		w.before(status)
	}
}

// Finish covers a handler that wrote nothing: the server, or after err an
// error route, will send the header.
func (w *Writer) Finish(err error) {
	if err != nil {
		w.call(http.StatusBadGateway)
	}
	w.call(http.StatusOK)
}

// WriteHeader implements http.ResponseWriter.
func (w *Writer) WriteHeader(status int) {
	if !IsInterim(status) {
		w.call(status)
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *Writer) Write(p []byte) (int, error) {
	w.call(http.StatusOK)
	return w.ResponseWriter.Write(p)
}

// FlushError serves http.ResponseController.
func (w *Writer) FlushError() error {
	w.call(http.StatusOK)
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Flush implements http.Flusher.
func (w *Writer) Flush() { _ = w.FlushError() }

// Hijack implements http.Hijacker.
func (w *Writer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.call(http.StatusSwitchingProtocols)
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

// Unwrap serves http.ResponseController.
func (w *Writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }
