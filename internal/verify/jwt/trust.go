// Package jwt owns JWTs on their way in: golang-jwt reads and verifies each, and
// the jwt blocks say whether a token of an outside issuer, or a successor, is valid.
package jwt

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/verify/jwks"
	"github.com/authgate/authgate/internal/verify/opaque"
)

const (
	maxKeyFile = 1 << 20
	// RFC 7518 asks for a secret as long as the hash.
	shortSecret = 32
)

// Trust is a jwt block with the keys that its files hold.
type Trust struct {
	config.JWT
	// Fetch says where more keys come from, if the block is remote.
	Fetch jwks.Settings
	// Ask says who knows opaque tokens, if the block has introspect.
	Ask opaque.Settings

	static *jwks.Set
	// signer is set if successors are signed as the issuer.
	signer *keys.Signer
}

// Load reads the keys of a resolved block.
func Load(settings config.JWT, warn func(string)) (*Trust, error) {
	b := &Trust{JWT: settings, static: jwks.NewSet(nil)}
	named := func(warning string) { warn("jwt " + b.Name + ": " + warning) }
	for _, step := range []func(func(string)) error{b.loadPublicKeys, b.loadSecret, b.loadProvider, b.loadSigner, b.checkAlgorithms, b.checkTypes} {
		if err := step(named); err != nil {
			return nil, fmt.Errorf("jwt %s: %w", b.Name, err)
		}
	}
	return b, nil
}

func (b *Trust) add(more ...keys.Key) { b.static = jwks.NewSet(slices.Concat(b.static.Keys, more)) }

func (b *Trust) loadPublicKeys(warn func(string)) error {
	add := func(origin string, data []byte) error {
		found, skipped, err := keys.Parse(data)
		if err != nil {
			return fmt.Errorf("%s: %w", origin, err)
		}
		for _, reason := range skipped {
			warn(origin + ": " + reason)
		}
		b.add(found...)
		return nil
	}
	if b.Key != "" {
		if err := add("key", []byte(b.Key)); err != nil {
			return err
		}
	}
	for _, path := range b.KeyFiles {
		if strings.Contains(path, "-----") {
			return errors.New("key_file takes a path, and this is a key: use key")
		}
		data, err := textfile.ReadBytes(path, maxKeyFile)
		if err != nil {
			return fmt.Errorf("key_file: %w", err)
		}
		if err := add("key_file "+path, data); err != nil {
			return err
		}
	}
	return nil
}

func (b *Trust) loadSecret(warn func(string)) error {
	raw := []byte(b.Secret)
	if b.SecretBase64 != "" {
		text := strings.NewReplacer("-", "+", "_", "/").Replace(strings.Join(strings.Fields(b.SecretBase64), ""))
		var err error
		if raw, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "=")); err != nil || len(raw) == 0 {
			return errors.New("secret_base64: the value is not base64; for plain text use secret")
		}
	}
	if len(raw) == 0 {
		return nil
	}
	secret, err := keys.Secret(raw)
	if err != nil {
		return fmt.Errorf("secret: %w", err)
	}
	if len(raw) < shortSecret {
		warn("the secret is short, so it can be guessed from any token: use 32 random bytes or more")
	}
	b.add(secret)
	b.signer = new(keys.SecretSigner(secret))
	return nil
}

func (b *Trust) loadProvider(func(string)) error {
	var authority []byte
	if b.CAFile != "" {
		// Not as text: the certificate may be DER.
		var err error
		if authority, err = textfile.ReadBytes(b.CAFile, maxKeyFile); err != nil {
			return fmt.Errorf("ca_file: %w", err)
		}
		if len(authority) == 0 {
			return errors.New("ca_file: the file is empty; put the authority's certificate in it")
		}
	}
	if i := b.Introspect; i != nil {
		b.Ask = opaque.Settings{
			Source: b.Name, URL: i.URL, Issuer: b.Issuers[0], ClientID: i.ClientID, ClientSecret: i.ClientSecret,
			Cache: time.Duration(i.Cache), CAPEM: string(authority), AllowHTTP: b.AllowHTTP,
		}
		if err := b.Ask.Check(); err != nil {
			return err
		}
	}
	if !b.Remote() {
		return nil
	}
	b.Fetch = jwks.Settings{URL: b.JWKSURL, CAPEM: string(authority), AllowHTTP: b.AllowHTTP, Refresh: time.Duration(b.Refresh), MaxStale: time.Duration(b.MaxStale)}
	if b.JWKSURL == "" {
		b.Fetch.Issuer, b.Fetch.OnDemand = b.Issuers[0], b.Ask.URL != ""
	}
	return b.Fetch.Check()
}

func (b *Trust) loadSigner(func(string)) error {
	if b.Rotate == nil {
		return nil
	}
	if b.Rotate.SigningKeyFile != "" {
		signer, err := keys.LoadSigner(b.Rotate.SigningKeyFile)
		if err != nil {
			return fmt.Errorf("rotate: signing_key_file: %w", err)
		}
		b.signer = &signer
	}
	if b.signer == nil || b.Remote() && b.Rotate.SigningKeyFile != "" {
		return nil
	}
	if _, ok := b.acceptedSigner(b.static.Keys, ""); !ok {
		return errors.New("rotate: the block would refuse its own successors: give it the public half of signing_key_file, and list an algorithm that fits the signing key or secret")
	}
	return nil
}

func (b *Trust) checkAlgorithms(func(string)) error {
	fitsSome := func(key keys.Key) bool { return slices.ContainsFunc(b.Algorithms, key.Fits) }
	if len(b.Algorithms) > 0 && !b.Remote() && !slices.ContainsFunc(b.static.Keys, fitsSome) {
		return errors.New("algorithms: none fits the block's keys, so no token could pass; remove the line, or name the keys' algorithm")
	}
	return nil
}

func (b *Trust) accepts(alg string) bool {
	return len(b.Algorithms) == 0 || slices.Contains(b.Algorithms, alg)
}

func (b *Trust) isIssuer(issuer string) bool {
	return b.Issuers[0] == "*" || slices.Contains(b.Issuers, issuer)
}

// Confusable reports whether a successor that the gateway signed for one block
// would pass at the other, although the token before it would not.
func (b *Trust) Confusable(other *Trust) bool {
	overlap := b.Issuers[0] == "*" || slices.ContainsFunc(b.Issuers, other.isIssuer)
	sameKeys := b.Fetch.URL == other.Fetch.URL && b.Fetch.Issuer == other.Fetch.Issuer &&
		slices.EqualFunc(b.static.Keys, other.static.Keys, keys.Key.SameMaterial)
	return b.Name == other.Name && b.gatewaySigns() && other.gatewaySigns() && overlap && !sameKeys
}
