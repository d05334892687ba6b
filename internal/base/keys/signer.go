package keys

import (
	"cmp"
	"crypto"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/base/claims"
)

var errNotPrivate = errors.New("signing needs a private key, and this is not a whole one; " +
	"give the private key, or make one with `caddy authgate keygen --signing <path>`")

// Signer signs tokens.
type Signer struct {
	// Key verifies what the Signer signs.
	Key     Key
	private crypto.PrivateKey
}

// ParseSigner reads one private key. Its ID is its RFC 7638 thumbprint.
func ParseSigner(data []byte) (Signer, error) {
	found, err := unwrap(data)
	if err != nil {
		return Signer{}, err
	}
	var private []item
	for _, it := range append(found.items, privateJWKs(found.object)...) {
		if it.secret {
			private = append(private, it)
		}
	}
	switch {
	case len(private) == 0:
		return Signer{}, errNotPrivate
	case len(private) > 1:
		return Signer{}, errors.New("there are several private keys; put each in a file of its own")
	case private[0].err != nil:
		return Signer{}, private[0].err
	}
	return newSigner(private[0].private)
}

func privateJWKs(object jsonObject) []item {
	entries, isSet := object.entries()
	if !isSet {
		entries = []jsonObject{object}
	}
	var items []item
	for _, entry := range entries {
		if !entry.has("d") {
			continue
		}
		it := item{secret: true, err: entry.checkPurpose("sign")}
		if it.err == nil {
			it.private, it.err = entry.material()
		}
		items = append(items, it)
	}
	return items
}

func newSigner(private crypto.PrivateKey) (Signer, error) {
	pair, ok := private.(interface{ Public() crypto.PublicKey })
	if !ok {
		return Signer{}, errNotPrivate
	}
	public := pair.Public()
	if err := checkPublic(public); err != nil {
		return Signer{}, err
	}
	id, err := thumbprint(public)
	if err != nil {
		return Signer{}, err
	}
	// A JWK states both halves, and they need not belong together.
	alg := naturalAlg(public)
	method := jwt.GetSigningMethod(alg)
	if signature, err := method.Sign(id, private); err != nil || method.Verify(id, signature, public) != nil {
		return Signer{}, errors.New("the key's private and public parts do not belong together; export it again")
	}
	return Signer{Key: Key{id, alg, public}, private: private}, nil
}

// SecretSigner signs with a key from Secret, by default as HS256.
func SecretSigner(secret Key) Signer {
	secret.Alg = cmp.Or(secret.Alg, "HS256")
	return Signer{Key: secret, private: secret.Material}
}

// As returns the same key under another id and algorithm. An empty id leaves
// kid out of tokens, and an empty alg keeps the present one.
func (s Signer) As(id, alg string) Signer {
	s.Key.ID, s.Key.Alg = id, cmp.Or(alg, s.Key.Alg)
	return s
}

// Sign returns payload, byte for byte, as a compact JWS. An empty typ is left out.
func (s Signer) Sign(typ string, payload []byte) (string, error) { return s.SignWith(typ, "", payload) }

// SignWith is Sign with more header parameters, which must not be alg, kid or typ.
func (s Signer) SignWith(typ string, more claims.Set, payload []byte) (string, error) {
	if !s.Key.Fits(s.Key.Alg) {
		return "", fmt.Errorf("the signing key cannot sign with %q", s.Key.Alg)
	}
	header, err := json.Marshal(struct {
		Alg string `json:"alg"`
		Kid string `json:"kid,omitempty"`
		Typ string `json:"typ,omitempty"`
	}{s.Key.Alg, s.Key.ID, typ})
	if err != nil {
		return "", err
	}
	if len(more) > len("{}") {
		header = append(append(header[:len(header)-1], ','), more[1:]...)
	}
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode(header) + "." + encode(payload)
	signature, err := jwt.GetSigningMethod(s.Key.Alg).Sign(signed, s.private)
	if err != nil {
		return "", fmt.Errorf("sign with %s: %w", s.Key.Alg, err)
	}
	return signed + "." + encode(signature), nil
}
