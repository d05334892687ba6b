package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// reply is a response, with what the upstream saw of its request.
type reply struct {
	request         string
	status          int
	proto           string
	header, trailer http.Header
	body            string
	// seen is nil if the request did not reach the upstream.
	seen *seenRequest
}

// identity is the X-Authgate-* headers, by the rest of their names.
type identity map[string]string

func (r reply) String() string {
	return fmt.Sprintf("%.200s got %d %.300q", r.request, r.status, r.body)
}

// passed expects a 200 from the upstream.
func (r reply) passed(t *testing.T) *seenRequest {
	t.Helper()
	if r.status != http.StatusOK || r.seen == nil {
		t.Fatalf("%s, want 200 from the upstream", r)
	}
	return r.seen
}

// passedAs also expects exactly this identity; nil means none.
func (r reply) passedAs(t *testing.T, want identity) {
	t.Helper()
	got := identity{}
	for name, values := range r.passed(t).header {
		if rest, ours := strings.CutPrefix(name, "X-Authgate-"); ours {
			got[rest] = strings.Join(values, "\n")
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("%s passed as %q, want %q", r.request, got, want)
	}
}

// refused expects a well-formed refusal that the upstream knows nothing of.
func (r reply) refused(t *testing.T, status int, code string) {
	t.Helper()
	if r.seen != nil {
		t.Errorf("%s reached the upstream", r.request)
	}
	var body struct {
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}
	if err := json.Unmarshal([]byte(r.body), &body); err != nil || r.status != status || body.Error != code {
		t.Errorf("%s, want %d %s", r, status, code)
		return
	}
	if body.Description == "" || !strings.HasPrefix(r.header.Get("Content-Type"), "application/json") {
		t.Errorf("%s as %s, want JSON with a description", r, r.header.Get("Content-Type"))
	}
	wantHeader(t, r.header, "Cache-Control", "no-store")
	switch status {
	case http.StatusUnauthorized:
		if r.header.Get("WWW-Authenticate") == "" {
			t.Errorf("%s without WWW-Authenticate", r)
		}
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		if r.header.Get("Retry-After") == "" {
			t.Errorf("%s without Retry-After", r)
		}
	}
}

// wantHeader expects exactly these values; none means that the header is absent.
func wantHeader(t *testing.T, header http.Header, name string, want ...string) {
	t.Helper()
	if got := header.Values(name); !slices.Equal(got, want) {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}
