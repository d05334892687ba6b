package testkit

import (
	"crypto"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"maps"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// The issuer, audience and subject of ValidClaims.
const (
	Issuer   = "https://issuer.test/"
	Audience = "analytics"
	User     = "alice"
)

// Claims are the members of a token's payload or header.
type Claims map[string]any

// ValidClaims are good for an hour from now, and differ on every call.
func ValidClaims(now time.Time) Claims {
	return Claims{
		"iss": Issuer, "aud": Audience, "sub": User, "jti": rand.Text(),
		"iat": now.Unix(), "exp": now.Add(time.Hour).Unix(),
	}
}

// With returns a changed copy. A nil value removes the claim.
func (c Claims) With(changes Claims) Claims {
	changed := Claims{}
	maps.Copy(changed, c)
	for name, value := range changes {
		if value == nil {
			delete(changed, name)
		} else {
			changed[name] = value
		}
	}
	return changed
}

// Sign returns a token with exactly these claims.
func (k Key) Sign(t testing.TB, claims Claims) string {
	t.Helper()
	return k.SignWithHeader(t, nil, claims)
}

// SignWithHeader is Sign with changes to the header, such as a kid.
func (k Key) SignWithHeader(t testing.TB, header, claims Claims) string {
	t.Helper()
	token := jwt.NewWithClaims(jwt.GetSigningMethod(k.Algorithm), jwt.MapClaims(claims))
	token.Header = Claims(token.Header).With(header)
	signed, err := token.SignedString(k.signingKey())
	if err != nil {
		t.Fatal(err)
	}
	return signed
}

// SignPadded is SignWithHeader as AWS's load balancer does it: each part keeps its padding.
func (k Key) SignPadded(t testing.TB, header, claims Claims) string {
	t.Helper()
	encode := base64.URLEncoding.EncodeToString
	head, headErr := json.Marshal(Claims{"alg": k.Algorithm, "typ": "JWT"}.With(header))
	body, bodyErr := json.Marshal(claims)
	signed := encode(head) + "." + encode(body)
	signature, err := jwt.GetSigningMethod(k.Algorithm).Sign(signed, k.signingKey())
	if err := errors.Join(headErr, bodyErr, err); err != nil {
		t.Fatal(err)
	}
	return signed + "." + encode(signature)
}

func (k Key) signingKey() crypto.PrivateKey {
	if k.Private == nil {
		return []byte(k.Secret)
	}
	return k.Private
}

// ClaimsOf reads a token's payload without verifying it. Numbers are float64.
func ClaimsOf(t testing.TB, token string) Claims {
	t.Helper()
	claims := jwt.MapClaims{}
	if _, _, err := jwt.NewParser().ParseUnverified(token, claims); err != nil {
		t.Fatalf("not a JWT: %v", err)
	}
	return Claims(claims)
}
