package keys

import (
	"bytes"
	"errors"
	"fmt"
)

var errPrivate = errors.New("this is a private key, and only the public key belongs here; " +
	"derive it with `openssl pkey -in private.pem -pubout`, or from a JWK by removing d, p, q, dp, dq and qi")

// Parse reads the public keys in a value or file that a person supplied.
// skipped says, for a warning, what it left out and why.
func Parse(data []byte) (keys []Key, skipped []string, err error) {
	found, err := unwrap(data)
	switch {
	case err != nil:
		return nil, nil, err
	case found.object == nil:
		return publicKeys(found.items)
	case found.object.isJWK():
		key, err := publicJWK(found.object)
		if err != nil {
			return nil, nil, err
		}
		return []Key{key}, nil, nil
	}
	set := readSet(found.object)
	if set.holdsPrivate {
		return nil, nil, errPrivate
	}
	return set.result()
}

func publicKeys(items []item) (keys []Key, skipped []string, err error) {
	for i, it := range items {
		switch {
		case it.secret:
			return nil, nil, errPrivate
		case it.err != nil:
			return nil, nil, it.err
		case it.certificate != nil && isAuthority(it.certificate, items):
			skipped = append(skipped, fmt.Sprintf("certificate %d: it belongs to a certificate authority", i+1))
			continue
		}
		if err := checkPublic(it.public); err != nil {
			return nil, nil, err
		}
		keys = append(keys, Key{Material: it.public})
	}
	if len(keys) == 0 {
		return nil, skipped, errors.New("the certificates all belong to authorities; give the signer's own certificate alone")
	}
	return keys, skipped, nil
}

// Secret makes an HMAC key of raw, byte for byte. It refuses other kinds of
// key: with a public key as the secret, anyone could sign.
func Secret(raw []byte) (Key, error) {
	if len(bytes.TrimSpace(raw)) == 0 {
		return Key{}, errors.New("the secret is empty; set it, or use the `key` option for a public key")
	}
	found, err := unwrap(raw)
	if found.object.text("kty") == "oct" {
		return Key{}, errors.New("the secret is a JWK; give the secret that its k encodes, or use the `key` option for a public key")
	}
	isKey := !errors.Is(err, errNoKey)
	if found.object != nil {
		isKey = found.object.holdsKey()
	}
	if isKey || pemBegin.Match(raw) {
		return Key{}, errors.New("the secret is a public key, a private key or a certificate; give the public key to the `key` option instead")
	}
	return Key{Material: bytes.Clone(raw)}, nil
}
