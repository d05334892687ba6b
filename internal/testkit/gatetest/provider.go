package gatetest

import (
	"crypto/ecdsa"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

// JWKOf takes an ES256 key.
func JWKOf(t testing.TB, id string, key testkit.Key) testkit.Claims {
	point, err := key.Private.Public().(*ecdsa.PublicKey).Bytes()
	if err != nil {
		t.Fatal(err)
	}
	return testkit.Claims{"kty": "EC", "crv": "P-256", "kid": id, "x": Segment(string(point[1:33])), "y": Segment(string(point[33:]))}
}

// KeySet is the JWKS of ES256 keys, by their ids.
func KeySet(t testing.TB, keys map[string]testkit.Key) string {
	var list []testkit.Claims
	for id, key := range keys {
		list = append(list, JWKOf(t, id, key))
	}
	text, _ := json.Marshal(testkit.Claims{"keys": list})
	return string(text)
}

// Provider publishes keys on loopback. Without any, it answers 500.
type Provider struct {
	*httptest.Server
	keys    atomic.Pointer[map[string]testkit.Key]
	Fetches atomic.Int64
	// Stall holds replies back while it is locked.
	Stall sync.RWMutex
}

// StartProvider runs a provider until the test ends.
func StartProvider(t testing.TB, keys map[string]testkit.Key) *Provider {
	p := new(Provider)
	p.Publish(keys)
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		p.Fetches.Add(1)
		p.Stall.RLock()
		defer p.Stall.RUnlock()
		if keys := *p.keys.Load(); keys != nil {
			_, _ = io.WriteString(w, KeySet(t, keys))
		} else {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
	t.Cleanup(p.Close)
	return p
}

// Publish replaces the keys.
func (p *Provider) Publish(keys map[string]testkit.Key) { p.keys.Store(&keys) }

// Settings is [Usual] with the JWT keys fetched from this provider.
func (p *Provider) Settings(t testing.TB) config.Gateway {
	settings := Usual(t)
	settings.JWT[0].Key, settings.JWT[0].JWKSURL = "", p.URL
	return settings
}

// TokenBy is a valid token that names this key id.
func (g *Gate) TokenBy(id string, key testkit.Key) string {
	return key.SignWithHeader(g.T, testkit.Claims{"kid": id}, g.Claims(nil))
}
