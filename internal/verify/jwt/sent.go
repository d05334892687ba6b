package jwt

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"
	"unsafe"

	gojwt "github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/verify/jwks"
)

// ErrNotAToken means that the text may be another kind of credential.
var ErrNotAToken = errors.New("not a JWT")

// Fault is an error of a token that is whole, so that another copy would not help.
type Fault struct{ Cause, Fix string }

func (f Fault) Error() string { return f.Cause + "; " + f.Fix }

// parser leaves the claims to [Sent.Validate], because only a token that has been
// read tells which block's audience and leeway apply.
var parser = gojwt.NewParser(gojwt.WithValidMethods(keys.Algorithms()), gojwt.WithStrictDecoding(), gojwt.WithPaddingAllowed(), gojwt.WithoutClaimsValidation())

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

	raw    string
	header claims.Set
	// vouched is the mark of a set that has verified this very text before, or 0.
	vouched uint64
	// checked is the set that the parser was last given, and the rest its outcome.
	checked         *jwks.Set
	verified, tried bool
}

// Parse reads a token without verifying it.
func Parse(raw string) (*Sent, error) {
	t := &Sent{raw: raw}
	return t, t.parse(func() *jwks.Set { return nil })
}

var errNoNeed = errors.New("the signature is not to be checked")

// parse has the library read the token, and verify it with the set that choose
// returns once the header and the claims are in t.
func (t *Sent) parse(choose func() *jwks.Set) error {
	header, ok := headerOf(t.raw)
	if !ok {
		return ErrNotAToken
	}
	t.header = header
	if err := t.checkPadding(); err != nil {
		return err
	}
	token, err := parser.ParseWithClaims(t.raw, (*payload)(t), func(token *gojwt.Token) (any, error) {
		t.readHeader(token, header)
		if t.checked = choose(); t.checked == nil {
			return nil, errNoNeed
		}
		if t.verified = t.vouched == t.checked.Mark; t.verified {
			return nil, errNoNeed
		}
		chosen := t.checked.Choose(t.Alg, t.KeyID)
		t.tried = len(chosen.Keys) > 0
		return chosen, nil
	})
	if malformed := t.malformed(token, err); malformed != nil {
		return malformed
	}
	if token.Valid {
		t.verified = true
	} else {
		t.readHeader(token, header) // the parser stops early at an algorithm that it does not take
	}
	return nil
}

// headerOf tells a JWT from any other credential, which the parser's errors do not.
func headerOf(raw string) (header claims.Set, ok bool) {
	if strings.Count(raw, ".") != 2 || strings.Contains(raw, "\n") || strings.Contains(raw, "\r") { // base64 would skip those
		return "", false
	}
	text, err := parser.DecodeSegment(raw[:strings.IndexByte(raw, '.')])
	if err == nil {
		header, err = claims.Parse(string(text))
	}
	return header, err == nil
}

// HasTrace reports whether text holds a JWT of any kind, even an encrypted, quoted or cut one.
func HasTrace(text string) bool {
	isForeign := func(c rune) bool { return c != '-' && c != '_' && !unicode.IsLetter(c) && !unicode.IsDigit(c) }
	for part := range strings.FieldsFuncSeq(text, isForeign) {
		// What is decoded before an error is enough.
		decoded, _ := base64.RawURLEncoding.DecodeString(part)
		has := func(name string) bool { return bytes.Contains(decoded, []byte(`"`+name+`"`)) }
		if bytes.HasPrefix(bytes.TrimSpace(decoded), []byte("{")) && (has("alg") || (has("exp") || has("iss") || has("sub")) && strings.Contains(text, ".")) {
			return true
		}
	}
	return false
}

func (t *Sent) readHeader(token *gojwt.Token, header claims.Set) {
	t.Alg, _ = token.Header["alg"].(string)
	t.Type, _ = token.Header["typ"].(string)
	t.KeyID = header.Get("kid").ID() // as the parser's float, a number would lose digits
}

// malformed puts the parser's error in our words, which never quote the token.
func (t *Sent) malformed(token *gojwt.Token, err error) error {
	if t.Claims != "" && !errors.Is(err, gojwt.ErrTokenMalformed) {
		if _, demands := token.Header["crit"]; demands { // which the parser ignores
			return errors.New("its header demands an extension (crit), and none is supported")
		}
		return nil
	}
	if _, tooLarge := errors.AsType[*json.UnmarshalTypeError](err); tooLarge {
		return errors.New("its header has a number that is out of range")
	}
	if fault, ok := errors.AsType[claimsFault](err); ok {
		return fault.error
	}
	corrupt, isCorrupt := errors.AsType[base64.CorruptInputError](err)
	switch {
	case t.Claims != "":
		return errors.New("its signature is not base64url")
	case isCorrupt:
		return unreadable(corrupt)
	}
	return unreadable(claims.ErrNoObject)
}

// SignedBy reports whether a key of the set made the signature, and whether the
// token asked for any of them at all. Each key pins its algorithms.
func (t *Sent) SignedBy(set *jwks.Set) (verified, tried bool) {
	if len(set.Keys) == 0 {
		return false, false
	}
	if t.checked != set {
		again := &Sent{raw: t.raw, vouched: t.vouched}
		_ = again.parse(func() *jwks.Set { return set }) // an error leaves it unverified
		t.checked, t.verified, t.tried = set, again.verified, again.tried
	}
	return t.verified, t.verified || t.tried
}

// Signer is the mark of the set that has just verified the token, or 0.
func (t *Sent) Signer() uint64 {
	if !t.verified {
		return 0
	}
	return t.checked.Mark
}

// ClaimsOf decodes the claims of a token that has been verified.
func ClaimsOf(raw string) claims.Set {
	text, _ := parser.DecodeSegment(raw[strings.IndexByte(raw, '.')+1 : strings.LastIndexByte(raw, '.')])
	return claims.Set(text)
}

// Validate has the library judge exp, which is required, nbf, and aud if there
// are audiences. The error holds each fault.
func (t *Sent) Validate(now time.Time, leeway time.Duration, audiences ...string) error {
	return gojwt.NewValidator(
		gojwt.WithExpirationRequired(), gojwt.WithAudience(audiences...),
		gojwt.WithLeeway(leeway), gojwt.WithTimeFunc(func() time.Time { return now }),
	).Validate((*payload)(t))
}

// ID identifies a token by its signed content. A signature's bytes can be
// changed without breaking it, so they do not count.
func (t *Sent) ID() string {
	// The hash only reads its input, so the bytes need no copy.
	digest := sha256.Sum256(unsafe.Slice(unsafe.StringData(t.raw), strings.LastIndexByte(t.raw, '.')))
	return base64.RawURLEncoding.EncodeToString(digest[:18])
}

// messageTypes are signed like credentials and are none: a back-channel logout,
// a security event (RFC 8417) and a proof of possession (RFC 9449).
var messageTypes = []string{"logout+jwt", "secevent+jwt", "dpop+jwt"}

// IsMessage reports whether the token's typ, a media type, says that it is no credential.
func (t *Sent) IsMessage() bool { return isMessage(t.Type) }

func isMessage(typ string) bool {
	mediaType, _, _ := strings.Cut(typ, ";")
	subtype := strings.TrimSpace(mediaType[strings.IndexByte(mediaType, '/')+1:])
	return slices.ContainsFunc(messageTypes, func(one string) bool { return strings.EqualFold(subtype, one) })
}
