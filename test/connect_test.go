package test

import (
	"encoding/json"
	"io"
	"net/http"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// startConnect returns a server, and the request of its backend for one user.
func startConnect(t *testing.T) (*harness.Server, func(tokenType string) harness.Request) {
	secret, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Site("", "encode gzip\n"+harness.Guarded("app web {\nsecret "+hash+"\nconnect\n}\nroute /sources connects {\nallow web\n}")))
	s.Logs.Forbid(secret)
	return s, func(tokenType string) harness.Request {
		return harness.Post("/auth/connect/token", harness.Fields{
			"client_id": "web", "client_secret": secret, "type": tokenType, "client_user_id": "ü/42", "client_user_email": "42@example.com",
		})
	}
}

func TestConnectedBeforeTheReplyAndThroughAKill(t *testing.T) {
	t.Parallel()
	s, asking := startConnect(t)
	var first, returning harness.ConnectGrant
	for _, got := range s.Together(t, 20, asking("session")) {
		before := first.HumanID
		if got.Answered(t, &first); before != "" && first.HumanID != before {
			t.Fatalf("one user is %s and %s", before, first.HumanID)
		}
	}
	s.Restart()
	s.Do(t, asking("id")).Refused(t, 404, "not_found")

	s.Upstream.Handle("/sources", func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			_, _ = io.WriteString(w, "a stream")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}
	})
	out, err := s.Build(harness.Request{Method: http.MethodPost, Path: "/sources", Bearer: first.Session}, nil)
	harness.Must(t, err)
	response, err := s.HTTP.Do(out)
	harness.Must(t, err)
	s.Restart()
	_ = response.Body.Close()

	s.Do(t, asking("id")).Answered(t, &returning)
	s.Get(t, "/sources", returning.ID).PassedAs(t, harness.Identity{"Method": "token", "Source": "web", "User": first.HumanID})
	var refusal struct{ ErrorCode string }
	harness.Must(t, json.Unmarshal([]byte(s.Do(t, asking("session")).Body), &refusal))
	if refusal.ErrorCode != "SESSION_TOKEN_GENERATION_NOT_ALLOWED" {
		t.Errorf("a session token for a connected user: %q", refusal.ErrorCode)
	}
}
