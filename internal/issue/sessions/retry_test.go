package sessions_test

import (
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestLostRenewalCanBeRetried(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t, gatetest.Retrying))
		first := g.Upgrade(nil).Issued()
		lost := g.Renew(first, nil).Issued()
		g.Advance(gatetest.Window)
		g = g.Restart(s.Apps(t, gatetest.Retrying))
		for _, again := range []gatetest.Issued{g.Renew(first, nil).Issued(), refreshGrant(g, first).Issued()} {
			if again.Refresh != lost.Refresh {
				t.Error("a retry got another refresh token")
			}
			g.Use(again.Access).Want(gatetest.Passed)
		}
		g.Use(lost.Access).Check("the reply may only be late", gatetest.Passed)
		g.Use(first.Access).Want(gatetest.TokenRevoked)
		g.WantMessages(0, "reused")
		g.Renew(gatetest.Issued{Refresh: gatetest.Tampered(first.Refresh)}, nil).Want(gatetest.Invalid)
		g.Use(g.Renew(lost, nil).Issued().Access).Want(gatetest.Passed)
	})
}

func TestRetryEndsWithTheWindowOrTheNewTokensUse(t *testing.T) {
	for name, closing := range map[string]func(g *gatetest.Gate, s gatetest.Storage, first, second gatetest.Issued) *gatetest.Gate{
		"time": func(g *gatetest.Gate, _ gatetest.Storage, first, _ gatetest.Issued) *gatetest.Gate {
			g.Advance(gatetest.Window)
			g.Renew(first, nil).Issued() // which does not extend it
			g.Advance(time.Second)
			return g
		},
		"renewal": func(g *gatetest.Gate, _ gatetest.Storage, _, second gatetest.Issued) *gatetest.Gate {
			g.Renew(second, nil).Issued()
			g.Advance(11 * time.Second)
			return g
		},
		"child": func(g *gatetest.Gate, _ gatetest.Storage, _, second gatetest.Issued) *gatetest.Gate {
			g.Child(second, nil).Issued()
			g.Advance(11 * time.Second)
			return g
		},
		"config": func(g *gatetest.Gate, s gatetest.Storage, _, _ gatetest.Issued) *gatetest.Gate {
			g.Advance(11 * time.Second)
			return g.ReloadWith(s.Apps(g.T))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := gatetest.FileStorage(t)
			g := gatetest.Start(t, s.Apps(t, gatetest.Retrying))
			first := g.Upgrade(nil).Issued()
			second := g.Renew(first, nil).Issued()
			g = closing(g, s, first, second)
			g.Renew(first, nil).Want(gatetest.Reused)
			g.Renew(second, nil).Check("theft ends the session", gatetest.Invalid)
		})
	}
}

func TestRetryKeepsTheOtherChecks(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t, gatetest.Retrying, gatetest.BoundTo("ip", "device")))
	home, away := gatetest.ClientAt("192.0.2.1", "app", "phone"), gatetest.ClientAt("192.0.2.2", "app", "phone")
	first := g.Upgrade(nil, home...).Issued()
	g.Renew(first, nil, home...).Issued()
	g.Renew(first, nil, gatetest.ClientAt("192.0.2.1", "app", "thief")...).Want(gatetest.Mismatch)
	again := g.Renew(first, nil, away...).Issued()
	g.Use(again.Access, away...).Want(gatetest.Passed)
	g.RevokeToken(again.Refresh).Want(gatetest.Answered)
	g.Renew(first, nil, away...).Want(gatetest.Invalid)
}

func TestParallelRenewalsWithinTheWindowAgree(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t, gatetest.Retrying))
		first := g.Upgrade(nil).Issued()
		replies := make([]gatetest.Outcome, 16)
		var all sync.WaitGroup
		for i := range replies {
			all.Go(func() { replies[i] = g.Renew(first, nil) })
		}
		all.Wait()
		for _, reply := range replies {
			if g.Use(reply.Issued().Access).Want(gatetest.Passed); reply.Issued().Refresh != replies[0].Issued().Refresh {
				t.Error("the replies have different refresh tokens")
			}
		}
	})
}
