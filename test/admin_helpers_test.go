package test

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/issue/sessions"
)

// adminSetup is a gateway with all that can be revoked.
type adminSetup struct{ secret, options string }

func newAdminSetup(t *testing.T) adminSetup {
	secret, hash := newAPIKey(t)
	return adminSetup{secret, webApp("rate_limit off\nexchange default\nsecret "+hash) + jwtBlock(t, "rotate 2h")}
}

func (a adminSetup) vouchingFor(user string) request {
	return post("/auth/upgrade", fields{"user_id": user}).as(a.secret)
}

func exchangeOf(jwt string) request {
	return post("/auth/token", fields{
		"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "client_id": "web",
		"subject_token": jwt, "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
	})
}

func (g grant) askingForChild() request {
	return post("/auth/child", fields{"refresh_token": g.Refresh}).as(g.Access)
}

func callingWith(jwt string) request { return request{path: "/", bearer: jwt} }

// adminListener is a client of the server's admin address.
func (s *server) adminListener(t *testing.T) client {
	const variable = "CADDY_ADMIN="
	at := slices.IndexFunc(s.env, func(entry string) bool { return strings.HasPrefix(entry, variable) })
	return newClient(t, strings.TrimPrefix(s.env[at], variable), s.upstream, s.logs)
}

// tryOperate runs `caddy authgate` in the server's folder and environment.
func (s *server) tryOperate(stdin string, args ...string) (stdout, stderr string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var problems bytes.Buffer
	cmd := s.command(ctx, append([]string{"authgate"}, args...)...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &problems
	output, err := cmd.Output()
	_, _ = s.logs.Write(problems.Bytes()) // so that it is searched for credentials
	return string(output), problems.String(), err
}

func (s *server) operate(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	stdout, stderr, err := s.tryOperate(stdin, args...)
	if err != nil || stderr != "" {
		t.Fatalf("%s gave %v: %s", args, err, stderr)
	}
	return stdout
}

// operateFails expects a failure, with one line that has the wanted text.
func (s *server) operateFails(t *testing.T, want, stdin string, args ...string) {
	t.Helper()
	_, stderr, err := s.tryOperate(stdin, args...)
	if err == nil || !strings.Contains(stderr, want) || strings.Count(stderr, "\n") != 1 {
		t.Errorf("%s gave %v and %q, want a failure with %q", args, err, stderr, want)
	}
}

func (s *server) listSessions(t *testing.T, filters ...string) (listed []sessions.Summary) {
	t.Helper()
	for line := range strings.Lines(s.operate(t, "", append([]string{"sessions", "--json"}, filters...)...)) {
		var one sessions.Summary
		must(t, json.Unmarshal([]byte(line), &one))
		listed = append(listed, one)
	}
	return listed
}

func (c client) passesAll(t *testing.T, requests ...request) {
	t.Helper()
	for _, r := range requests {
		c.do(t, r).passed(t)
	}
}

func (c client) refusesAsRevoked(t *testing.T, requests ...request) {
	t.Helper()
	for _, r := range requests {
		c.do(t, r).refused(t, http.StatusUnauthorized, "token_revoked")
	}
}
