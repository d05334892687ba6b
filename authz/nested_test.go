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
		outer.Middleware(inner.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") == "" && r.Header.Get("X-Authgate-Source") == "pipeline" {
				w.WriteHeader(http.StatusNoContent)
			}
		}))).ServeHTTP(w, request("GET /", bearer(key)))
		if w.Code != status {
			t.Errorf("got %d %s, want %d", w.Code, w.Body, status)
		}
	}
}
