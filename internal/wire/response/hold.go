package response

import (
	"bytes"
	"maps"
	"net/http"
	"slices"
)

// Holder keeps a response back until it is whole, or too long to keep.
type Holder struct {
	http.ResponseWriter
	limit  int
	wanted func(status int) bool
	edit   func(body []byte, whole bool) (edited []byte, send bool)

	status int
	// header is as it stood at WriteHeader. What comes later is a trailer.
	header        http.Header
	body          []byte
	sent, dropped bool
}

// Hold wraps w. A response whose status is wanted goes through edit, once: whole,
// or its start if it has more than limit bytes. Any other streams through.
// The handler's caller must call Release.
func Hold(w http.ResponseWriter, limit int, wanted func(status int) bool, edit func(body []byte, whole bool) ([]byte, bool)) *Holder {
	return &Holder{ResponseWriter: w, limit: limit, wanted: wanted, edit: edit}
}

// WriteHeader implements http.ResponseWriter.
func (h *Holder) WriteHeader(status int) {
	switch {
	case h.status != 0:
	case isInterim(status):
		h.ResponseWriter.WriteHeader(status)
	case h.wanted(status):
		h.status, h.header = status, h.Header().Clone()
	default:
		h.status, h.sent = status, true
		h.ResponseWriter.WriteHeader(status)
	}
}

func (h *Holder) Write(p []byte) (int, error) {
	h.WriteHeader(http.StatusOK)
	if !h.sent && !h.dropped && len(h.body)+len(p) > h.limit {
		h.release(false)
	}
	switch {
	case h.sent:
		return h.ResponseWriter.Write(p)
	case !h.dropped:
		h.body = append(h.body, p...)
	}
	return len(p), nil
}

// Release sends what is still held.
func (h *Holder) Release() {
	if h.WriteHeader(http.StatusOK); !h.sent && !h.dropped {
		h.release(true)
	}
}

func (h *Holder) release(whole bool) {
	trailers := h.Header().Clone()
	// The rest must not come back over edit's changes: a writer further out may
	// still be holding the header.
	maps.DeleteFunc(trailers, func(name string, values []string) bool { return slices.Equal(values, h.header[name]) })
	ResetHeader(h.Header(), h.header)
	body, send := h.edit(h.body, whole)
	unchanged := bytes.Equal(body, h.body)
	if h.body, h.sent, h.dropped = nil, send, !send; !send {
		return
	}
	h.ResponseWriter.WriteHeader(h.status)
	if len(body) > 0 {
		_, _ = h.ResponseWriter.Write(body) // fails only when the client has left
	}
	if whole && unchanged && len(trailers) > 0 {
		h.Flush() // or the server would send a length, and no trailers
		maps.Copy(h.Header(), trailers)
	}
}

// Withheld reports whether a response was begun, and has not gone out.
func (h *Holder) Withheld() bool { return h.status != 0 && !h.sent }

// FlushError serves http.ResponseController.
func (h *Holder) FlushError() error {
	if h.WriteHeader(http.StatusOK); !h.sent {
		return nil
	}
	return http.NewResponseController(h.ResponseWriter).Flush()
}

// Flush implements http.Flusher.
func (h *Holder) Flush() { _ = h.FlushError() }

// Unwrap serves http.ResponseController.
func (h *Holder) Unwrap() http.ResponseWriter { return h.ResponseWriter }

// ResetHeader takes back all that a handler has put into h.
func ResetHeader(h, original http.Header) {
	clear(h)
	maps.Copy(h, original)
}
