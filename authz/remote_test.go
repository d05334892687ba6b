package authz_test

import (
	"crypto/ecdsa"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

// jwkOf takes an ES256 key.
func jwkOf(t testing.TB, id string, key testkit.Key) claims {
	point, err := key.Private.Public().(*ecdsa.PublicKey).Bytes()
	if err != nil {
		t.Fatal(err)
	}
	return claims{"kty": "EC", "crv": "P-256", "kid": id, "x": segment(string(point[1:33])), "y": segment(string(point[33:]))}
}

func keySet(t testing.TB, keys map[string]testkit.Key) string {
	var list []claims
	for id, key := range keys {
		list = append(list, jwkOf(t, id, key))
	}
	text, _ := json.Marshal(claims{"keys": list})
	return string(text)
}

// provider publishes keys on loopback. Without any, it answers 500.
type provider struct {
	*httptest.Server
	keys    atomic.Pointer[map[string]testkit.Key]
	fetches atomic.Int64
	// stall holds replies back while it is locked.
	stall sync.RWMutex
}

func startProvider(t testing.TB, keys map[string]testkit.Key) *provider {
	p := new(provider)
	p.publish(keys)
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		p.fetches.Add(1)
		p.stall.RLock()
		defer p.stall.RUnlock()
		if keys := *p.keys.Load(); keys != nil {
			_, _ = io.WriteString(w, keySet(t, keys))
		} else {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
	t.Cleanup(p.Close)
	return p
}

func (p *provider) publish(keys map[string]testkit.Key) { p.keys.Store(&keys) }

func (p *provider) settings(t testing.TB) config.Gateway {
	settings := usual(t)
	settings.JWT[0].Key, settings.JWT[0].JWKSURL = "", p.URL
	return settings
}

func (g *gate) tokenBy(id string, key testkit.Key) string {
	return key.SignWithHeader(g.t, claims{"kid": id}, g.claims(nil))
}

func TestANewKeyArrivesAndARemovedOneEndsItsKnownTokens(t *testing.T) {
	old, next := usualKey(t), testkit.NamedKey(t, "ES256", "two")
	p := startProvider(t, map[string]testkit.Key{"old": old})
	g := start(t, p.settings(t))
	token := g.tokenBy("old", old)
	g.get(token).want(passed)
	p.publish(map[string]testkit.Key{"next": next})
	g.get(token).want(passed)
	eventually(t, "the new key works", func() bool { return g.get(g.tokenBy("next", next)).verdict() == passed })
	g.get(token).want(invalid)
}

func TestUnknownKeyIDsShareOneFetchInTenSeconds(t *testing.T) {
	key := usualKey(t)
	p := startProvider(t, map[string]testkit.Key{"k": key})
	g := start(t, p.settings(t))
	unknown := g.tokenBy("unknown", key)
	eventually(t, "keys are fetched again", func() bool { return g.get(unknown).want(invalid).Code > 0 && p.fetches.Load() == 2 })
	for _, step := range []struct {
		wait    time.Duration
		fetches int64
	}{{9 * time.Second, 2}, {time.Second, 3}} {
		g.advance(step.wait)
		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() { g.get(unknown).check("unknown kid", invalid) })
		}
		callers.Wait()
		if got := p.fetches.Load(); got != step.fetches {
			t.Errorf("%d fetches, want %d", got, step.fetches)
		}
	}
}

func TestAStalledProviderDelaysNoKnownKey(t *testing.T) {
	key, next := usualKey(t), testkit.NamedKey(t, "ES256", "two")
	p := startProvider(t, map[string]testkit.Key{"k": key})
	g := start(t, p.settings(t))
	eventually(t, "keys are fetched again", func() bool { return g.get(g.tokenBy("unknown", key)).Code > 0 && p.fetches.Load() == 2 })
	g.advance(time.Minute)
	p.stall.Lock()
	var waiter sync.WaitGroup
	waiter.Go(func() { g.get(g.tokenBy("next", next)).check("the request that waited", passed) })
	eventually(t, "the fetch stalls", func() bool { return p.fetches.Load() == 3 })
	// Had one of these waited, the first request would have given up meanwhile.
	g.get(g.tokenBy("k", key)).check("a known key", passed)
	g.get(g.tokenBy("k", next)).check("a forgery under a known kid", invalid)
	g.get(pipelineKey).check("an API key", passed)
	p.publish(map[string]testkit.Key{"k": key, "next": next})
	p.stall.Unlock()
	waiter.Wait()
}

func TestTokensGet503WithoutFreshKeys(t *testing.T) {
	key := usualKey(t)
	p := startProvider(t, nil)
	g := start(t, p.settings(t))
	token := key.Sign(t, g.claims(claims{"exp": epoch.Add(48 * time.Hour).Unix()}))
	g.get(token).want(unavailable).wantHeaders("Retry-After: 5")
	g.get(g.token(claims{"iss": "another"})).want(invalid)
	g.get(pipelineKey).want(passed)

	p.publish(map[string]testkit.Key{"k": key})
	g.advance(time.Minute)
	eventually(t, "keys arrive", func() bool { return g.get(token).verdict() == passed })
	p.publish(nil)
	g.beside(p.settings(t)).get(token).check("after a reload", passed)
	g.advance(24 * time.Hour)
	g.get(token).want(passed)
	g.advance(time.Second)
	g.get(token).want(unavailable)
}
