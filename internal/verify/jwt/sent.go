package jwt

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/keys"
)

// MaxSize is the limit for any credential.
const MaxSize = 16 << 10

// ErrNotAToken means that the text may be another kind of credential.
var ErrNotAToken = errors.New("not a JWT")

var encoding = base64.RawURLEncoding.Strict()

// Sent is a JWT as it was sent. Nothing in it counts before SignedBy.
type Sent struct {
	Alg, KeyID, Type string

	Claims   claims.Set
	Issuer   string
	Audience claims.Value
	// Each time is zero if its claim is absent.
	Expires, NotBefore, IssuedAt time.Time
	// Ours is the object in which the gateway keeps its notes.
	Ours claims.Set

	signed    string
	signature []byte
	memo      *Memo
	digest    shortDigest
}

// Parse takes a token apart. Keys and key URLs in its header are never read.
func Parse(raw string) (*Sent, error) {
	if strings.Count(raw, ".") != 2 || strings.Contains(raw, "\n") || strings.Contains(raw, "\r") { // base64 would skip those
		return nil, ErrNotAToken
	}
	first, last := strings.IndexByte(raw, '.'), strings.LastIndexByte(raw, '.')
	header, err := parseObject(raw[:first])
	if err != nil {
		return nil, ErrNotAToken
	}
	t := &Sent{signed: raw[:last]}
	if t.Claims, err = parseObject(raw[first+1 : last]); err != nil {
		return nil, fmt.Errorf("its claims cannot be read: %w", err)
	}
	if t.signature, err = encoding.DecodeString(raw[last+1:]); err != nil {
		return nil, errors.New("its signature is not base64url")
	}
	if err := errors.Join(t.readHeader(header), t.readClaims()); err != nil {
		return nil, err
	}
	return t, nil
}

func parseObject(segment string) (claims.Set, error) {
	text, err := encoding.DecodeString(segment)
	if err != nil {
		return "", err
	}
	return claims.Parse(string(text))
}

func (t *Sent) readHeader(header claims.Set) (err error) {
	header.Each(func(name string, value claims.Value) {
		switch name {
		case "alg":
			t.Alg = value.Str()
		case "kid":
			t.KeyID = value.ID()
		case "typ":
			t.Type = value.Str()
		case "crit":
			err = errors.New("its header demands an extension (crit), and none is supported")
		}
	})
	return err
}

func (t *Sent) readClaims() (err error) {
	timeOf := func(name string, value claims.Value) time.Time {
		moment, ok := value.Time()
		if !ok && value.Present() {
			err = errors.New("its " + name + " is not a number")
		}
		return moment
	}
	t.Claims.Each(func(name string, value claims.Value) {
		switch name {
		case "iss":
			t.Issuer = value.Str()
		case "aud":
			t.Audience = value
		case "exp":
			t.Expires = timeOf(name, value)
		case "nbf":
			t.NotBefore = timeOf(name, value)
		case "iat":
			t.IssuedAt = timeOf(name, value)
		case claims.Ours:
			t.Ours = value.Object()
		}
	})
	return err
}

// SignedBy reports whether one of the keys made the signature, and whether the
// token asked for any of them at all. Each key pins its algorithms.
func (t *Sent) SignedBy(candidates []keys.Key) (verified, tried bool) {
	signer := t.memo.signer(t.digest)
	for _, key := range candidates {
		if key.ID != "" && t.KeyID != "" && key.ID != t.KeyID || !key.Fits(t.Alg) {
			continue
		}
		if signer != 0 && signer == key.Serial || jwt.GetSigningMethod(t.Alg).Verify(t.signed, t.signature, key.Material) == nil {
			t.memo.note(t.digest, key.Serial)
			return true, true
		}
		tried = true
	}
	return false, tried
}

// ID identifies a token by its signed content. A signature's bytes can be
// changed without breaking it, so they do not count.
func (t *Sent) ID() string {
	digest := sha256.Sum256([]byte(t.signed))
	return encoding.EncodeToString(digest[:18])
}

// IsFor reports whether audience is among the token's.
func (t *Sent) IsFor(audience string) (found bool) {
	if !t.Audience.IsList() {
		return t.Audience.Str() == audience
	}
	t.Audience.Items(func(item claims.Value) { found = found || item.Str() == audience })
	return found
}

// messageTypes are signed like credentials and are none: a back-channel logout,
// a security event (RFC 8417) and a proof of possession (RFC 9449).
var messageTypes = []string{"logout+jwt", "secevent+jwt", "dpop+jwt"}

// IsMessage reports whether the token's typ, a media type, says that it is no credential.
func (t *Sent) IsMessage() bool {
	mediaType, _, _ := strings.Cut(t.Type, ";")
	subtype := strings.TrimSpace(mediaType[strings.IndexByte(mediaType, '/')+1:])
	return slices.ContainsFunc(messageTypes, func(one string) bool { return strings.EqualFold(subtype, one) })
}
