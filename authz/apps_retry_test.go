package authz_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

const window = 30 * time.Second

func retrying(app *config.App) { app.RetryWindow = config.Duration(window) }

func TestLostRenewalCanBeRetried(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t, retrying))
		first := g.upgrade(nil).issued()
		lost := g.renew(first, nil).issued()
		g.advance(window)
		g = g.restart(s.apps(t, retrying))
		for _, again := range []issued{g.renew(first, nil).issued(), g.refreshGrant(first).issued()} {
			if again.Refresh != lost.Refresh {
				t.Error("a retry got another refresh token")
			}
			g.use(again.Access).want(passed)
		}
		g.use(lost.Access).check("the reply may only be late", passed)
		g.use(first.Access).want(tokenRevoked)
		g.wantMessages(0, "reused")
		g.renew(issued{Refresh: tampered(first.Refresh)}, nil).want(invalid)
		g.use(g.renew(lost, nil).issued().Access).want(passed)
	})
}

func TestRetryEndsWithTheWindowOrTheNewTokensUse(t *testing.T) {
	for name, closing := range map[string]func(g *gate, s storage, first, second issued) *gate{
		"time": func(g *gate, _ storage, first, _ issued) *gate {
			g.advance(window)
			g.renew(first, nil).issued() // which does not extend it
			g.advance(time.Second)
			return g
		},
		"renewal": func(g *gate, _ storage, _, second issued) *gate {
			g.renew(second, nil).issued()
			g.advance(11 * time.Second)
			return g
		},
		"child": func(g *gate, _ storage, _, second issued) *gate {
			g.child(second, nil).issued()
			g.advance(11 * time.Second)
			return g
		},
		"config": func(g *gate, s storage, _, _ issued) *gate {
			g.advance(11 * time.Second)
			return g.reloadWith(s.apps(g.t))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := fileStorage(t)
			g := start(t, s.apps(t, retrying))
			first := g.upgrade(nil).issued()
			second := g.renew(first, nil).issued()
			g = closing(g, s, first, second)
			g.renew(first, nil).want(reused)
			g.renew(second, nil).check("theft ends the session", invalid)
		})
	}
}

func TestRetryKeepsTheOtherChecks(t *testing.T) {
	g := start(t, fileStorage(t).apps(t, retrying, boundTo("ip", "device")))
	home, away := clientAt("192.0.2.1", "app", "phone"), clientAt("192.0.2.2", "app", "phone")
	first := g.upgrade(nil, home...).issued()
	g.renew(first, nil, home...).issued()
	g.renew(first, nil, clientAt("192.0.2.1", "app", "thief")...).want(mismatch)
	again := g.renew(first, nil, away...).issued()
	g.use(again.Access, away...).want(passed)
	g.revokeToken(again.Refresh).want(answered)
	g.renew(first, nil, away...).want(invalid)
}

func TestParallelRenewalsWithinTheWindowAgree(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t, retrying))
		first := g.upgrade(nil).issued()
		replies := make([]outcome, 16)
		var all sync.WaitGroup
		for i := range replies {
			all.Go(func() { replies[i] = g.renew(first, nil) })
		}
		all.Wait()
		for _, reply := range replies {
			if g.use(reply.issued().Access).want(passed); reply.issued().Refresh != replies[0].issued().Refresh {
				t.Error("the replies have different refresh tokens")
			}
		}
	})
}

func idleFor(length time.Duration) func(*config.App) {
	return func(app *config.App) { app.MaxIdle = config.Duration(length) }
}

func TestIdleSessionEndsAndLeavesTheStore(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t, idleFor(2*time.Hour)))
		busy, idle, short := g.upgrade(nil).issued(), g.upgrade(nil).issued(), g.upgrade(fields{"expires_in": 60}).issued()
		s.advance(g, 3*time.Hour-5*time.Second)
		g.renew(short, nil).check("it counts from the access token's own end", invalid)
		busy = g.renew(busy, nil).issued()
		s.advance(g, 5*time.Second)
		g.renew(idle, nil).want(invalid)
		if all := g.export(); strings.Count(all, `"session/`) != 1 {
			t.Errorf("the store holds %s", all)
		}
		g.renew(busy, nil).want(answered)
	})
}

func TestNewMaxIdleAppliesToRunningSessions(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.apps(t))
	tokens := g.upgrade(nil).issued()
	g.advance(3 * time.Hour)
	g = g.reloadWith(s.apps(t, idleFor(2*time.Hour)))
	g.renew(tokens, nil).want(expired)
	// A typo in it has destroyed nothing.
	g.reloadWith(s.apps(t, idleFor(3*time.Hour))).renew(tokens, nil).want(answered)
}

func TestTextIsStoredAsItIs(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.connecting(t))
	text := strings.Repeat("<&>", 50)
	g.upgrade(fields{"client_user_id": text}).issued()
	g.do(bodyRequest("POST /auth/upgrade", `{"user_id":"<","roles":["<"],"claims":{"note":"<"}}`, asJSON, bearer(webSecret))).issued()
	g.connect("session", fields{"client_user_id": text, "client_user_email": "<a>@example.com"}).connectReply()
	askAdmin(t, 200, revoking, fields{"user": text, "source": "default"}, g)
	if stored := string(s.fileContent(t)); !strings.Contains(stored, text) || strings.Contains(stored, `\u00`) {
		t.Error("the store holds escaped text")
	}
}
