package authz_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestNestedMiddlewareSeesARemovedKey(t *testing.T) {
	outer, inner := gatetest.Start(t, gatetest.Everywhere(t)), gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/", `"allow": ["pipeline"]`)))
	for key, status := range map[string]int{gatetest.PipelineKey: http.StatusNoContent, gatetest.ReportsKey: http.StatusUnauthorized} {
		w := httptest.NewRecorder()
		outer.Middleware(outer.Middleware(inner.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") == "" && r.Header.Get("X-Authgate-Source") == "pipeline" {
				w.WriteHeader(http.StatusNoContent)
			}
		})))).ServeHTTP(w, gatetest.Request("GET /", gatetest.Bearer(key)))
		if w.Code != status {
			t.Errorf("got %d %s, want %d", w.Code, w.Body, status)
		}
	}
}

func TestMiddlewareLeavesItsCallersURLAlone(t *testing.T) {
	r := gatetest.Request("GET /?access_token=" + gatetest.PipelineKey)
	if o := gatetest.Start(t, gatetest.Everywhere(t)).Do(r).Want(gatetest.Passed); o.Forwarded.URL.RawQuery != "" || r.URL.RawQuery == "" {
		t.Errorf("the next handler has the query %q, and the caller %q", o.Forwarded.URL.RawQuery, r.URL.RawQuery)
	}
}

func TestRequestsShareNothingThatAHandlerChanges(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/public", gatetest.Public)))
	r := gatetest.Request("GET /", gatetest.Bearer(gatetest.PipelineKey))
	first := g.Do(r).Want(gatetest.Passed).Forwarded
	first.Header["X-Authgate-Source"][0] = "changed"
	g.Do(r).WantForwarded("X-Authgate-Source: pipeline")
	if id := authz.IdentityFrom(first.Context()); id == nil || id.Source != "pipeline" {
		t.Errorf("the identity is %v", id)
	}
	if id := authz.IdentityFrom(g.Send("GET /public", gatetest.Bearer(gatetest.PipelineKey)).Forwarded.Context()); id != nil {
		t.Errorf("a public route has the identity %v", id)
	}
}
