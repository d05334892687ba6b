// Package keys owns key material: it reads keys in the forms that people and
// providers have them, decides which algorithm a key may serve, and signs.
// Its errors never repeat any part of a key.
package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rsa"
	"errors"
	"fmt"
	"math"
)

const (
	minRSABits = 2048
	// Larger keys would let a key set make each verification arbitrarily slow.
	maxRSABits = 16384
)

var errKeyType = errors.New("the key's type is not supported; use RSA, EC (P-256, P-384 or P-521) or Ed25519")

// Key verifies signatures.
type Key struct {
	// ID and Alg are empty if the key's source names none.
	ID, Alg string
	// Material is a *rsa.PublicKey, a *ecdsa.PublicKey, an ed25519.PublicKey,
	// or the []byte of an HMAC secret.
	Material crypto.PublicKey
}

// Algorithms lists every supported signature algorithm.
func Algorithms() []string {
	return []string{
		"RS256", "RS384", "RS512", "PS256", "PS384", "PS512",
		"ES256", "ES384", "ES512", "HS256", "HS384", "HS512", "EdDSA",
	}
}

// Fits reports whether the key may verify a signature made with alg.
func (k Key) Fits(alg string) bool {
	if k.Alg != "" && k.Alg != alg {
		return false
	}
	switch alg {
	case "RS256", "RS384", "RS512", "PS256", "PS384", "PS512":
		_, ok := k.Material.(*rsa.PublicKey)
		return ok
	case "ES256", "ES384", "ES512", "EdDSA":
		return alg == naturalAlg(k.Material)
	case "HS256", "HS384", "HS512":
		secret, _ := k.Material.([]byte)
		return len(secret) > 0
	}
	return false
}

// SameMaterial reports whether both are one key, whatever their ID and Alg.
func (k Key) SameMaterial(o Key) bool {
	switch material := k.Material.(type) {
	case []byte:
		other, ok := o.Material.([]byte)
		return ok && hmac.Equal(material, other)
	case interface{ Equal(crypto.PublicKey) bool }:
		return material.Equal(o.Material)
	}
	return false
}

// naturalAlg is a public key's usual algorithm, or empty if it is unsupported.
func naturalAlg(material crypto.PublicKey) string {
	switch public := material.(type) {
	case *rsa.PublicKey:
		return "RS256"
	case ed25519.PublicKey:
		return "EdDSA"
	case *ecdsa.PublicKey:
		switch public.Curve {
		case elliptic.P256():
			return "ES256"
		case elliptic.P384():
			return "ES384"
		case elliptic.P521():
			return "ES512"
		}
	}
	return ""
}

// checkPublic refuses a public key that is unsupported or weak.
func checkPublic(material crypto.PublicKey) error {
	if naturalAlg(material) == "" {
		return errKeyType
	}
	public, ok := material.(*rsa.PublicKey)
	if !ok {
		return nil
	}
	if bits := public.N.BitLen(); bits < minRSABits || bits > maxRSABits {
		return fmt.Errorf("the RSA key has %d bits; use one of %d to %d bits", bits, minRSABits, maxRSABits)
	}
	if public.E < 3 || public.E > math.MaxInt32 || public.E%2 == 0 || public.N.Bit(0) == 0 {
		return errors.New("the RSA key's exponent or modulus is invalid; export the key again")
	}
	return nil
}
