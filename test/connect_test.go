package test

import (
	"encoding/json"
	"io"
	"net/http"
	"testing"
)

// connectGrant is an answer of the connect endpoint, of either type.
type connectGrant struct {
	Session string `json:"session_token"`
	HumanID string `json:"human_id"`
	ID      string `json:"id_token"`
}

// startConnect returns a server, and the request of its backend for one user.
func startConnect(t *testing.T) (*server, func(tokenType string) request) {
	secret, hash := newAPIKey(t)
	s := startServer(t, site("", "encode gzip\n"+guarded("app web {\nsecret "+hash+"\nconnect\n}\nroute /sources connects {\nallow web\n}")))
	s.logs.forbid(secret)
	return s, func(tokenType string) request {
		return post("/auth/connect/token", fields{
			"client_id": "web", "client_secret": secret, "type": tokenType, "client_user_id": "ü/42", "client_user_email": "42@example.com",
		})
	}
}

func TestConnectedBeforeTheReplyAndThroughAKill(t *testing.T) {
	t.Parallel()
	s, asking := startConnect(t)
	var first, returning connectGrant
	for _, got := range s.together(t, 20, asking("session")) {
		before := first.HumanID
		if got.answered(t, &first); before != "" && first.HumanID != before {
			t.Fatalf("one user is %s and %s", before, first.HumanID)
		}
	}
	s.restart()
	s.do(t, asking("id")).refused(t, 404, "not_found")

	s.upstream.handle("/sources", func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			_, _ = io.WriteString(w, "a stream")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}
	})
	out, err := s.build(request{method: http.MethodPost, path: "/sources", bearer: first.Session}, nil)
	must(t, err)
	response, err := s.http.Do(out)
	must(t, err)
	s.restart()
	_ = response.Body.Close()

	s.do(t, asking("id")).answered(t, &returning)
	s.get(t, "/sources", returning.ID).passedAs(t, identity{"Method": "token", "Source": "web", "User": first.HumanID})
	var refusal struct{ ErrorCode string }
	must(t, json.Unmarshal([]byte(s.do(t, asking("session")).body), &refusal))
	if refusal.ErrorCode != "SESSION_TOKEN_GENERATION_NOT_ALLOWED" {
		t.Errorf("a session token for a connected user: %q", refusal.ErrorCode)
	}
}
