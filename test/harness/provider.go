package harness

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// KeysFetched is what the gateway logs once it has a provider's keys.
const KeysFetched = "fetched the provider's keys"

// KeyServer is a provider's jwks_url, on loopback.
type KeyServer struct {
	URL     string
	Fetches atomic.Int64
	handler atomic.Pointer[http.HandlerFunc]
}

// NewKeyServer runs a key server until the test ends.
func NewKeyServer(t *testing.T, first http.HandlerFunc) *KeyServer {
	k := &KeyServer{}
	k.Answer(first)
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler := *k.handler.Load()
		k.Fetches.Add(1)
		handler(w, r)
	}))
	t.Cleanup(host.Close)
	k.URL = host.URL
	return k
}

// Answer replaces the handler.
func (k *KeyServer) Answer(handler http.HandlerFunc) { k.handler.Store(&handler) }

// AwaitFetch returns once the gateway has dealt with a reply of the present handler.
func (k *KeyServer) AwaitFetch(t *testing.T) {
	t.Helper()
	// One may have begun with the handler before, and the last shows that the middle one is over.
	want := k.Fetches.Load() + 3
	Eventually(t, "the keys to be fetched again", func() bool { return k.Fetches.Load() >= want })
}

// FetchingBlock accepts what TokenWithID makes, if the URL has its key.
func FetchingBlock(url, options string) string {
	return "jwt {\nissuer " + testkit.Issuer + "\naudience " + testkit.Audience + "\njwks_url " + url + "\n" + options + "\n}\n"
}

// TokenWithID is a token for alice, signed by the key that [Publishing] names id.
func TokenWithID(t *testing.T, id string) string {
	t.Helper()
	return testkit.NamedKey(t, "ES256", id).SignWithHeader(t, testkit.Claims{"kid": id}, AliceClaims())
}

// AliceClaims are the claims of [Token].
func AliceClaims() testkit.Claims { return testkit.ValidClaims(time.Now()) }

// Publishing answers with a key set.
func Publishing(t *testing.T, ids ...string) http.HandlerFunc {
	t.Helper()
	var keys []testkit.Claims
	for _, id := range ids {
		keys = append(keys, PublicJWK(t, testkit.NamedKey(t, "ES256", id), id))
	}
	return Answering(AsJSON(t, testkit.Claims{"keys": keys}))
}

// Answering answers with this body.
func Answering(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, body) // fails only when the gateway has left
	}
}

// PublicJWK takes RSA and P-256 keys.
func PublicJWK(t testing.TB, key testkit.Key, id string) testkit.Claims {
	t.Helper()
	encode := base64.RawURLEncoding.EncodeToString
	jwk := testkit.Claims{"kid": id, "use": "sig", "alg": key.Algorithm}
	if public, ok := key.Private.Public().(*rsa.PublicKey); ok {
		return jwk.With(testkit.Claims{"kty": "RSA", "n": encode(public.N.Bytes()), "e": encode(big.NewInt(int64(public.E)).Bytes())})
	}
	point, err := key.Private.Public().(*ecdsa.PublicKey).Bytes()
	Must(t, err)
	return jwk.With(testkit.Claims{"kty": "EC", "crv": "P-256", "x": encode(point[1:33]), "y": encode(point[33:])})
}

// AsJSON encodes a value.
func AsJSON(t testing.TB, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	Must(t, err)
	return string(text)
}

// Hanging answers nothing, until the client leaves.
func Hanging(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// Failing answers 500.
func Failing(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) }

// PlainKeySet is a JWKS with one key.
func PlainKeySet(t *testing.T, key testkit.Key) testkit.Claims {
	return testkit.Claims{"keys": []testkit.Claims{PublicJWK(t, key, "current")}}
}

// CertificateOf returns a self-signed certificate of a key.
func CertificateOf(t *testing.T, key testkit.Key) string {
	t.Helper()
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Private.Public(), key.Private)
	Must(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}
