package gatetest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/issue/transfer"
)

// AskAdmin expects a status from the admin API of the gates, and returns the body.
func AskAdmin(t testing.TB, status int, line string, body Fields, gates ...*Gate) string {
	t.Helper()
	var gateways []*authz.Gateway
	for _, g := range gates {
		gateways = append(gateways, g.Gateway)
	}
	text, _ := json.Marshal(body)
	method, target, _ := strings.Cut(line, " ")
	w := httptest.NewRecorder()
	authz.Admin(gateways...).ServeHTTP(w, httptest.NewRequest(method, target, strings.NewReader(string(text))))
	if w.Code != status {
		t.Fatalf("%s: got %d %s, want %d", line, w.Code, w.Body, status)
	}
	return w.Body.String()
}

// The request lines of the admin API.
const (
	Revoking = "POST /authgate/revoke"
	Erasing  = "POST /authgate/erase"
	Listing  = "GET /authgate/sessions"

	ListingKeys = "GET /authgate/keys"
)

// ListKeys expects the admin API of the gates to list their API keys.
func ListKeys(t testing.TB, gates ...*Gate) (list admin.KeyList) {
	t.Helper()
	if err := json.Unmarshal([]byte(AskAdmin(t, http.StatusOK, ListingKeys, nil, gates...)), &list); err != nil {
		t.Fatal(err)
	}
	return list
}

// Export returns all records of the store, as the admin API writes them.
func (g *Gate) Export() string {
	g.T.Helper()
	return AskAdmin(g.T, http.StatusOK, "GET /authgate/export", nil, g)
}

// TryImport is Import for an export that may be refused. A query starts with "?".
func (g *Gate) TryImport(query, export string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	authz.Admin(g.Gateway).ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/authgate/import"+query, strings.NewReader(export)))
	return w
}

// Import expects the admin API to take an export.
func (g *Gate) Import(export string) (done transfer.Outcome) {
	g.T.Helper()
	if w := g.TryImport("", export); w.Code != http.StatusOK || json.Unmarshal(w.Body.Bytes(), &done) != nil {
		g.T.Fatalf("the import gave %d %s", w.Code, w.Body)
	}
	return done
}
