package jwks_test

import (
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestANewKeyArrivesAndARemovedOneEndsItsKnownTokens(t *testing.T) {
	old, next := gatetest.UsualKey(t), testkit.NamedKey(t, "ES256", "two")
	p := gatetest.StartProvider(t, map[string]testkit.Key{"old": old})
	g := gatetest.Start(t, p.Settings(t))
	token := g.TokenBy("old", old)
	g.Get(token).Want(gatetest.Passed)
	p.Publish(map[string]testkit.Key{"next": next})
	g.Get(token).Want(gatetest.Passed)
	gatetest.Eventually(t, "the new key works", func() bool { return g.Get(g.TokenBy("next", next)).Verdict() == gatetest.Passed })
	g.Get(token).Want(gatetest.Invalid)
}

func TestUnknownKeyIDsShareOneFetchInTenSeconds(t *testing.T) {
	key := gatetest.UsualKey(t)
	p := gatetest.StartProvider(t, map[string]testkit.Key{"k": key})
	g := gatetest.Start(t, p.Settings(t))
	unknown := g.TokenBy("unknown", key)
	gatetest.Eventually(t, "keys are fetched again", func() bool { return g.Get(unknown).Want(gatetest.Invalid).Code > 0 && p.Fetches.Load() == 2 })
	for _, step := range []struct {
		wait    time.Duration
		fetches int64
	}{{9 * time.Second, 2}, {time.Second, 3}} {
		g.Advance(step.wait)
		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() { g.Get(unknown).Check("unknown kid", gatetest.Invalid) })
		}
		callers.Wait()
		if got := p.Fetches.Load(); got != step.fetches {
			t.Errorf("%d fetches, want %d", got, step.fetches)
		}
	}
}

func TestAStalledProviderDelaysNoKnownKey(t *testing.T) {
	key, next := gatetest.UsualKey(t), testkit.NamedKey(t, "ES256", "two")
	p := gatetest.StartProvider(t, map[string]testkit.Key{"k": key})
	g := gatetest.Start(t, p.Settings(t))
	gatetest.Eventually(t, "keys are fetched again", func() bool { return g.Get(g.TokenBy("unknown", key)).Code > 0 && p.Fetches.Load() == 2 })
	g.Advance(time.Minute)
	p.Stall.Lock()
	var waiter sync.WaitGroup
	waiter.Go(func() { g.Get(g.TokenBy("next", next)).Check("the request that waited", gatetest.Passed) })
	gatetest.Eventually(t, "the fetch stalls", func() bool { return p.Fetches.Load() == 3 })
	// Had one of these waited, the first request would have given up meanwhile.
	g.Get(g.TokenBy("k", key)).Check("a known key", gatetest.Passed)
	g.Get(g.TokenBy("k", next)).Check("a forgery under a known kid", gatetest.Invalid)
	g.Get(gatetest.PipelineKey).Check("an API key", gatetest.Passed)
	p.Publish(map[string]testkit.Key{"k": key, "next": next})
	p.Stall.Unlock()
	waiter.Wait()
}

func TestTokensGet503WithoutFreshKeys(t *testing.T) {
	key := gatetest.UsualKey(t)
	p := gatetest.StartProvider(t, nil)
	g := gatetest.Start(t, p.Settings(t))
	token := key.Sign(t, g.Claims(testkit.Claims{"exp": gatetest.Epoch.Add(48 * time.Hour).Unix()}))
	g.Get(token).Want(gatetest.Unavailable).WantHeaders("Retry-After: 5")
	g.Get(g.Token(testkit.Claims{"iss": "another"})).Want(gatetest.Invalid)
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)

	p.Publish(map[string]testkit.Key{"k": key})
	g.Advance(time.Minute)
	gatetest.Eventually(t, "keys arrive", func() bool { return g.Get(token).Verdict() == gatetest.Passed })
	p.Publish(nil)
	g.Beside(p.Settings(t)).Get(token).Check("after a reload", gatetest.Passed)
	g.Advance(24 * time.Hour)
	g.Get(token).Want(gatetest.Passed)
	g.Advance(time.Second)
	g.Get(token).Want(gatetest.Unavailable)
}
