package test

import (
	"crypto/ecdsa"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

const keysFetched = "fetched the provider's keys"

// keyServer is a provider's jwks_url, on loopback.
type keyServer struct {
	url     string
	fetches atomic.Int64
	handler atomic.Pointer[http.HandlerFunc]
}

func newKeyServer(t *testing.T, first http.HandlerFunc) *keyServer {
	k := &keyServer{}
	k.answer(first)
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler := *k.handler.Load()
		k.fetches.Add(1)
		handler(w, r)
	}))
	t.Cleanup(host.Close)
	k.url = host.URL
	return k
}

func (k *keyServer) answer(handler http.HandlerFunc) { k.handler.Store(&handler) }

// awaitFetch returns once the gateway has dealt with a reply of the present handler.
func (k *keyServer) awaitFetch(t *testing.T) {
	t.Helper()
	// One may have begun with the handler before, and the last shows that the middle one is over.
	want := k.fetches.Load() + 3
	eventually(t, "the keys to be fetched again", func() bool { return k.fetches.Load() >= want })
}

// fetchingBlock accepts what tokenWithID makes, if the URL has its key.
func fetchingBlock(url, options string) string {
	return "jwt {\nissuer " + testkit.Issuer + "\naudience " + testkit.Audience + "\njwks_url " + url + "\n" + options + "\n}\n"
}

// tokenWithID is a token for alice, signed by the key that publishing names id.
func tokenWithID(t *testing.T, id string) string {
	t.Helper()
	return testkit.NamedKey(t, "ES256", id).SignWithHeader(t, testkit.Claims{"kid": id}, aliceClaims())
}

func aliceClaims() testkit.Claims { return testkit.ValidClaims(time.Now()) }

// publishing answers with a key set.
func publishing(t *testing.T, ids ...string) http.HandlerFunc {
	t.Helper()
	var keys []testkit.Claims
	for _, id := range ids {
		keys = append(keys, publicJWK(t, testkit.NamedKey(t, "ES256", id), id))
	}
	return answering(asJSON(t, testkit.Claims{"keys": keys}))
}

func answering(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, body) // fails only when the gateway has left
	}
}

// publicJWK takes RSA and P-256 keys.
func publicJWK(t testing.TB, key testkit.Key, id string) testkit.Claims {
	t.Helper()
	encode := base64.RawURLEncoding.EncodeToString
	jwk := testkit.Claims{"kid": id, "use": "sig", "alg": key.Algorithm}
	if public, ok := key.Private.Public().(*rsa.PublicKey); ok {
		return jwk.With(testkit.Claims{"kty": "RSA", "n": encode(public.N.Bytes()), "e": encode(big.NewInt(int64(public.E)).Bytes())})
	}
	point, err := key.Private.Public().(*ecdsa.PublicKey).Bytes()
	must(t, err)
	return jwk.With(testkit.Claims{"kty": "EC", "crv": "P-256", "x": encode(point[1:33]), "y": encode(point[33:])})
}

func asJSON(t testing.TB, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	must(t, err)
	return string(text)
}
