package test

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// TestKillDuringRenewals kills the server the moment that one reply has
// arrived, while other clients are anywhere in their requests.
func TestKillDuringRenewals(t *testing.T) {
	t.Parallel()
	const rounds, clients = 20, 16
	// Searching a line per request for each of so many tokens would take minutes.
	quiet := strings.Replace(harness.GlobalOptions, "debug", "log {\nexclude http.handlers.authgate.audit\n}", 1)
	s := harness.StartServer(t, quiet+"http://:{$PORT} {\n"+harness.Guarded(harness.WebApp("rate_limit off"))+"\n}\n")
	for round := range rounds {
		histories := make([]history, clients)
		var group sync.WaitGroup
		for i := range histories {
			group.Go(func() {
				if i > 0 {
					histories[i].live(t, s.Client, i, 10_000)
					return
				}
				// Over the rounds, the last reply is of every kind.
				histories[i].live(t, s.Client, 0, 6+round)
				_ = s.Process.Process.Kill() // it can only have ended already
			})
		}
		group.Wait()
		s.Restart()
		for _, h := range histories {
			h.check(t, s.Client)
		}
		if t.Failed() {
			t.Fatalf("in round %d", round)
		}
	}
}

// history is what the replies have promised one client.
type history struct {
	// current is zero between sessions.
	current harness.Grant
	// dead are the pairs that were renewed or revoked.
	dead []harness.Grant
	// unanswered is the path of the request that the kill has cut off.
	unanswered string
}

// live upgrades, renews three times and revokes, over and over, from any point
// of that cycle.
func (h *history) live(t *testing.T, c harness.Client, first, steps int) {
	for step := first; step < first+steps; step++ {
		r := h.current.Renewing()
		if h.current.Access == "" {
			r = harness.Upgrading()
		} else if step%5 == 4 {
			r = harness.Post("/auth/revoke", harness.Fields{"token": h.current.Refresh})
		}
		got, err := c.Try(r)
		if err != nil {
			h.unanswered = r.Path
			return
		}
		var next harness.Grant
		if got.Status != http.StatusOK || json.Unmarshal([]byte(got.Body), &next) != nil {
			t.Errorf("%s, want 200", got)
			return
		}
		if h.current.Access != "" {
			h.dead = append(h.dead, h.current)
		}
		h.current = next
	}
}

func (h *history) check(t *testing.T, c harness.Client) {
	t.Helper()
	for _, g := range h.dead {
		c.Do(t, g.Calling()).Refused(t, 401, "token_revoked")
	}
	if h.current.Access != "" {
		// A request without a reply may have been carried out, but not by half.
		called, renewed := c.Do(t, h.current.Calling()), c.Do(t, h.current.Renewing())
		switch {
		case called.Status == http.StatusOK || h.unanswered == "":
			called.PassedAs(t, harness.WebClient)
			renewed.Answered(t, &harness.Grant{})
		case h.unanswered == "/auth/renew":
			renewed.Refused(t, 401, "refresh_token_reused")
		default:
			renewed.Refused(t, 401, "invalid_credential")
		}
	}
	// Last, since a late reuse ends the session.
	for _, g := range h.dead {
		if got := c.Do(t, g.Renewing()); got.Status != http.StatusUnauthorized {
			t.Errorf("%s for a refresh token that was spent or revoked", got)
		}
	}
}
