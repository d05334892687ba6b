// Package testkit owns what tests share and that needs no Caddy: signing keys,
// tokens, free ports and outside programs. Only tests import it.
package testkit

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"sync"
	"testing"
)

// Algorithms lists every algorithm that the gateway verifies.
func Algorithms() []string {
	return strings.Fields("RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA HS256 HS384 HS512")
}

// Key signs tokens with one algorithm.
type Key struct {
	Algorithm string

	// Secret is set for HMAC, and the other fields for everything else.
	Secret     string
	Private    crypto.Signer
	PublicPEM  string // PKIX
	PrivatePEM string // PKCS #8
}

// generated keeps keys for the whole test binary, since RSA keys are slow to make.
var generated sync.Map

// KeyFor returns the same key on every call. All RSA algorithms share one, as
// do all HMAC algorithms.
func KeyFor(t testing.TB, algorithm string) Key {
	t.Helper()
	return NamedKey(t, algorithm, "")
}

// NamedKey is KeyFor with a different key for each name.
func NamedKey(t testing.TB, algorithm, name string) Key {
	t.Helper()
	kind := algorithm
	switch algorithm {
	case "RS256", "RS384", "RS512", "PS256", "PS384", "PS512":
		kind = "RSA"
	case "HS256", "HS384", "HS512":
		kind = "HMAC"
	}
	once, _ := generated.LoadOrStore(kind+" "+name, sync.OnceValues(func() (Key, error) { return generate(kind) }))
	key, err := once.(func() (Key, error))()
	if err != nil {
		t.Fatal(err)
	}
	key.Algorithm = algorithm
	return key
}

func generate(kind string) (key Key, err error) {
	switch kind {
	case "HMAC":
		return Key{Secret: rand.Text() + rand.Text() + rand.Text()}, nil
	case "RSA":
		key.Private, err = rsa.GenerateKey(rand.Reader, 2048)
	case "ES256":
		key.Private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case "ES384":
		key.Private, err = ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	case "ES512":
		key.Private, err = ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	case "EdDSA":
		_, key.Private, err = ed25519.GenerateKey(rand.Reader)
	default:
		err = fmt.Errorf("there is no test key for %q", kind)
	}
	if err != nil {
		return Key{}, err
	}
	public, err := x509.MarshalPKIXPublicKey(key.Private.Public())
	if err != nil {
		return Key{}, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key.Private)
	if err != nil {
		return Key{}, err
	}
	key.PublicPEM = string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))
	key.PrivatePEM = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	return key, nil
}
