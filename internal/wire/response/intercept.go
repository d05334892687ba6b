// Package response owns the last moment at which a response can be changed.
package response

import (
	"bufio"
	"net"
	"net/http"
)

// Handler is a handler that can fail, as Caddy's can.
type Handler interface {
	ServeHTTP(http.ResponseWriter, *http.Request) error
}

// Before runs next, and calls before once, just before the header goes out.
// The body streams through, unless before returns false because it has
// answered by itself.
func Before(w http.ResponseWriter, r *http.Request, next Handler, before func(status int) bool) error {
	return (&writer{ResponseWriter: w, before: before}).serve(r, next)
}

// Editing returns next for one request, with an edit of its response's header.
// It allocates less than [Before] with a closure does.
func Editing(next Handler, edit func(http.Header)) Handler {
	return &editing{writer{edit: edit}, next}
}

type editing struct {
	writer writer
	next   Handler
}

func (e *editing) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	e.writer.ResponseWriter = w
	return e.writer.serve(r, e.next)
}

type writer struct {
	http.ResponseWriter
	// Each of these runs once, unless it is nil.
	before  func(status int) bool
	edit    func(http.Header)
	dropped bool
	// hijacked, unless nil, is told of a connection that is taken over.
	hijacked func(net.Conn)
}

// isInterim reports whether another header will follow one with this status.
func isInterim(status int) bool {
	return status < http.StatusOK && status != http.StatusSwitchingProtocols
}

func (w *writer) serve(r *http.Request, next Handler) error {
	err := next.ServeHTTP(w, r)
	// If next wrote nothing, the server or an error route will send the header.
	if err != nil {
		w.passes(http.StatusBadGateway)
	}
	w.passes(http.StatusOK)
	return err
}

func (w *writer) passes(status int) bool {
	if edit := w.edit; edit != nil {
		w.edit = nil
		edit(w.Header())
	}
	if before := w.before; before != nil {
		w.before = nil
		w.dropped = !before(status)
	}
	return !w.dropped
}

func (w *writer) WriteHeader(status int) {
	if isInterim(status) || w.passes(status) {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *writer) Write(p []byte) (int, error) {
	if !w.passes(http.StatusOK) {
		return len(p), nil
	}
	return w.ResponseWriter.Write(p)
}

func (w *writer) FlushError() error {
	w.passes(http.StatusOK)
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w *writer) Flush() { _ = w.FlushError() }

func (w *writer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.passes(http.StatusSwitchingProtocols)
	conn, buffer, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err == nil && w.hijacked != nil {
		w.hijacked(conn)
	}
	return conn, buffer, err
}

func (w *writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }
