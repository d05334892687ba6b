package test

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"testing"
)

// TestKillDuringRenewals kills the server the moment that one reply has
// arrived, while other clients are anywhere in their requests.
func TestKillDuringRenewals(t *testing.T) {
	t.Parallel()
	const rounds, clients = 20, 16
	// Searching a line per request for each of so many tokens would take minutes.
	quiet := strings.Replace(globalOptions, "debug", "log {\nexclude http.handlers.authgate.audit\n}", 1)
	s := startServer(t, quiet+"http://:{$PORT} {\n"+guarded(webApp("rate_limit off"))+"\n}\n")
	for round := range rounds {
		histories := make([]history, clients)
		var group sync.WaitGroup
		for i := range histories {
			group.Go(func() {
				if i > 0 {
					histories[i].live(t, s.client, i, 10_000)
					return
				}
				// Over the rounds, the last reply is of every kind.
				histories[i].live(t, s.client, 0, 6+round)
				_ = s.process.Process.Kill() // it can only have ended already
			})
		}
		group.Wait()
		s.restart()
		for _, h := range histories {
			h.check(t, s.client)
		}
		if t.Failed() {
			t.Fatalf("in round %d", round)
		}
	}
}

// history is what the replies have promised one client.
type history struct {
	// current is zero between sessions.
	current grant
	// dead are the pairs that were renewed or revoked.
	dead []grant
	// unanswered is the path of the request that the kill has cut off.
	unanswered string
}

// live upgrades, renews three times and revokes, over and over, from any point
// of that cycle.
func (h *history) live(t *testing.T, c client, first, steps int) {
	for step := first; step < first+steps; step++ {
		r := h.current.renewing()
		if h.current.Access == "" {
			r = upgrading()
		} else if step%5 == 4 {
			r = post("/auth/revoke", fields{"token": h.current.Refresh})
		}
		got, err := c.try(r)
		if err != nil {
			h.unanswered = r.path
			return
		}
		var next grant
		if got.status != http.StatusOK || json.Unmarshal([]byte(got.body), &next) != nil {
			t.Errorf("%s, want 200", got)
			return
		}
		if h.current.Access != "" {
			h.dead = append(h.dead, h.current)
		}
		h.current = next
	}
}

func (h *history) check(t *testing.T, c client) {
	t.Helper()
	for _, g := range h.dead {
		c.do(t, g.calling()).refused(t, 401, "token_revoked")
	}
	if h.current.Access != "" {
		// A request without a reply may have been carried out, but not by half.
		called, renewed := c.do(t, h.current.calling()), c.do(t, h.current.renewing())
		switch {
		case called.status == http.StatusOK || h.unanswered == "":
			called.passedAs(t, webClient)
			renewed.answered(t, &grant{})
		case h.unanswered == "/auth/renew":
			renewed.refused(t, 401, "refresh_token_reused")
		default:
			renewed.refused(t, 401, "invalid_credential")
		}
	}
	// Last, since a late reuse ends the session.
	for _, g := range h.dead {
		if got := c.do(t, g.renewing()); got.status != http.StatusUnauthorized {
			t.Errorf("%s for a refresh token that was spent or revoked", got)
		}
	}
}
