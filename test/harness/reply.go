package harness

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// Reply is a response, with what the upstream saw of its request.
type Reply struct {
	request         string
	Status          int
	Proto           string
	Header, Trailer http.Header
	Body            string
	// Seen is nil if the request did not reach the upstream.
	Seen *SeenRequest
}

// Identity is the X-Authgate-* headers, by the rest of their names.
type Identity map[string]string

func (r Reply) String() string {
	return fmt.Sprintf("%.200s got %d %.300q", r.request, r.Status, r.Body)
}

// Passed expects a 200 from the upstream.
func (r Reply) Passed(t *testing.T) *SeenRequest {
	t.Helper()
	if r.Status != http.StatusOK || r.Seen == nil {
		t.Fatalf("%s, want 200 from the upstream", r)
	}
	return r.Seen
}

// PassedAs also expects exactly this identity; nil means none.
func (r Reply) PassedAs(t *testing.T, want Identity) {
	t.Helper()
	got := Identity{}
	for name, values := range r.Passed(t).Header {
		if rest, ours := strings.CutPrefix(name, "X-Authgate-"); ours {
			got[rest] = strings.Join(values, "\n")
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("%s passed as %q, want %q", r.request, got, want)
	}
}

// Refused expects a well-formed refusal that the upstream knows nothing of.
func (r Reply) Refused(t *testing.T, status int, code string) {
	t.Helper()
	if r.Seen != nil {
		t.Errorf("%s reached the upstream", r.request)
	}
	var body struct {
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}
	if err := json.Unmarshal([]byte(r.Body), &body); err != nil || r.Status != status || body.Error != code {
		t.Errorf("%s, want %d %s", r, status, code)
		return
	}
	if body.Description == "" || !strings.HasPrefix(r.Header.Get("Content-Type"), "application/json") {
		t.Errorf("%s as %s, want JSON with a description", r, r.Header.Get("Content-Type"))
	}
	WantHeader(t, r.Header, "Cache-Control", "no-store")
	switch status {
	case http.StatusUnauthorized:
		if r.Header.Get("WWW-Authenticate") == "" {
			t.Errorf("%s without WWW-Authenticate", r)
		}
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		if r.Header.Get("Retry-After") == "" {
			t.Errorf("%s without Retry-After", r)
		}
	}
}

// WantHeader expects exactly these values; none means that the header is absent.
func WantHeader(t *testing.T, header http.Header, name string, want ...string) {
	t.Helper()
	if got := header.Values(name); !slices.Equal(got, want) {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

// Successor expects a well-formed stamp and returns its token.
func (r Reply) Successor(t *testing.T) string {
	t.Helper()
	stamps := r.Header.Values("Authorization")
	if len(stamps) != 1 || !strings.HasPrefix(stamps[0], "Bearer ") {
		t.Fatalf("%s with Authorization %q, want one successor", r, stamps)
	}
	WantHeader(t, r.Header, "Cache-Control", "no-store")
	if exposed := r.Header.Values("Access-Control-Expose-Headers"); !strings.Contains(strings.Join(exposed, ","), "Authorization") {
		t.Errorf("%s exposes only %q", r, exposed)
	}
	return strings.TrimPrefix(stamps[0], "Bearer ")
}
