package response_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/authgate/authgate/internal/wire/response"
)

// Caddy's encode sends the header of an empty body only when the handler has returned.
func TestTrailersDoNotUndoAnEdit(t *testing.T) {
	w := httptest.NewRecorder()
	held := response.Hold(w, 10, func(int) bool { return true }, func(body []byte, _ bool) ([]byte, bool) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Del("Expires")
		return body, true
	})
	held.Header().Set("Cache-Control", "public")
	held.Header().Set("Expires", "never")
	held.WriteHeader(http.StatusOK)
	held.Header().Set(http.TrailerPrefix+"X-Sum", "1")
	held.Release()
	if h := w.Header(); h.Get("Cache-Control") != "no-store" || h.Get("Expires") != "" || h.Get(http.TrailerPrefix+"X-Sum") != "1" {
		t.Errorf("got %v, want the edited header and the trailer", h)
	}
}
