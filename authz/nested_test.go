package authz_test

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestNestedMiddlewareSeesARemovedKey(t *testing.T) {
	outer, inner := start(t, everywhere(t)), start(t, usual(t, route("/", `"allow": ["pipeline"]`)))
	for key, status := range map[string]int{pipelineKey: http.StatusNoContent, reportsKey: http.StatusUnauthorized} {
		w := httptest.NewRecorder()
		outer.Middleware(outer.Middleware(inner.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") == "" && r.Header.Get("X-Authgate-Source") == "pipeline" {
				w.WriteHeader(http.StatusNoContent)
			}
		})))).ServeHTTP(w, request("GET /", bearer(key)))
		if w.Code != status {
			t.Errorf("got %d %s, want %d", w.Code, w.Body, status)
		}
	}
}

func TestMiddlewareLeavesItsCallersURLAlone(t *testing.T) {
	r := request("GET /?access_token=" + pipelineKey)
	if o := start(t, everywhere(t)).do(r).want(passed); o.forwarded.URL.RawQuery != "" || r.URL.RawQuery == "" {
		t.Errorf("the next handler has the query %q, and the caller %q", o.forwarded.URL.RawQuery, r.URL.RawQuery)
	}
}
