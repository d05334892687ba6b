package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/issue/sessions"
)

// AdminSetup is a gateway with all that can be revoked.
type AdminSetup struct{ Secret, Options string }

// NewAdminSetup makes a setup with a new secret.
func NewAdminSetup(t *testing.T) AdminSetup {
	secret, hash := NewAPIKey(t)
	return AdminSetup{secret, WebApp("rate_limit off\nexchange default\nsecret "+hash) + JWTBlock(t, "rotate 2h")}
}

// VouchingFor asks for a session of this user.
func (a AdminSetup) VouchingFor(user string) Request {
	return Post("/auth/upgrade", Fields{"user_id": user}).As(a.Secret)
}

// AdminListener is a client of the server's admin address.
func (s *Server) AdminListener(t *testing.T) Client {
	const variable = "CADDY_ADMIN="
	at := slices.IndexFunc(s.Env, func(entry string) bool { return strings.HasPrefix(entry, variable) })
	return newClient(t, strings.TrimPrefix(s.Env[at], variable), s.Upstream, s.Logs)
}

// TryOperate runs `caddy authgate` in the server's folder and environment.
func (s *Server) TryOperate(stdin string, args ...string) (stdout, stderr string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var problems bytes.Buffer
	cmd := s.Command(ctx, append([]string{"authgate"}, args...)...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &problems
	output, err := cmd.Output()
	_, _ = s.Logs.Write(problems.Bytes()) // so that it is searched for credentials
	return string(output), problems.String(), err
}

// Operate is TryOperate for a command that must succeed without a warning.
func (s *Server) Operate(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	stdout, stderr, err := s.TryOperate(stdin, args...)
	if err != nil || stderr != "" {
		t.Fatalf("%s gave %v: %s", args, err, stderr)
	}
	return stdout
}

// OperateFails expects a failure, with one line that has the wanted text.
func (s *Server) OperateFails(t *testing.T, want, stdin string, args ...string) {
	t.Helper()
	_, stderr, err := s.TryOperate(stdin, args...)
	if err == nil || !strings.Contains(stderr, want) || strings.Count(stderr, "\n") != 1 {
		t.Errorf("%s gave %v and %q, want a failure with %q", args, err, stderr, want)
	}
}

// ListSessions runs `caddy authgate sessions` with these flags.
func (s *Server) ListSessions(t *testing.T, filters ...string) (listed []sessions.Summary) {
	t.Helper()
	for line := range strings.Lines(s.Operate(t, "", append([]string{"sessions", "--json"}, filters...)...)) {
		var one sessions.Summary
		Must(t, json.Unmarshal([]byte(line), &one))
		listed = append(listed, one)
	}
	return listed
}

// PassesAll expects each request to reach the upstream.
func (c Client) PassesAll(t *testing.T, requests ...Request) {
	t.Helper()
	for _, r := range requests {
		c.Do(t, r).Passed(t)
	}
}

// RefusesAsRevoked expects token_revoked for each request.
func (c Client) RefusesAsRevoked(t *testing.T, requests ...Request) {
	t.Helper()
	for _, r := range requests {
		c.Do(t, r).Refused(t, http.StatusUnauthorized, "token_revoked")
	}
}

// Admin calls the server's admin API.
func (s *Server) Admin(method, path, body string) string {
	s.T.Helper()
	var address string
	for _, variable := range s.Env {
		if value, found := strings.CutPrefix(variable, "CADDY_ADMIN="); found {
			address = value
		}
	}
	out, err := http.NewRequest(method, "http://"+address+path, strings.NewReader(body))
	Must(s.T, err)
	out.Close = true // a load restarts the admin server
	out.Header = http.Header{"Content-Type": {"application/json"}, "Cache-Control": {"must-revalidate"}}
	response, err := NewHTTPClient(s.T, nil).Do(out) // the site's own client may speak only HTTP/3
	Must(s.T, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	Must(s.T, err)
	if response.StatusCode != http.StatusOK {
		s.T.Fatalf("%s %s: %s", method, path, text)
	}
	return string(text)
}

// RevokeAsAdmin uses the node's admin listener.
func (s *Server) RevokeAsAdmin(t *testing.T, what Fields) {
	t.Helper()
	const variable = "CADDY_ADMIN="
	at := slices.IndexFunc(s.Env, func(entry string) bool { return strings.HasPrefix(entry, variable) })
	admin := newClient(t, strings.TrimPrefix(s.Env[at], variable), s.Upstream, s.Logs)
	admin.Do(t, Post("/authgate/revoke", what)).Answered(t, new(json.RawMessage))
}
