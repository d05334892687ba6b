package test

import (
	"fmt"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/testkit"
)

// alice is the caller that token proves to a block named default.
var alice = identity{"Method": "jwt", "Source": "default", "User": testkit.User}

func keyHolder(name string) identity { return identity{"Method": "api_key", "Source": name} }

// jwtBlock accepts what token makes, and has these further options.
func jwtBlock(t *testing.T, options string) string {
	t.Helper()
	return namedJWTBlock("", testkit.KeyFor(t, "RS256"), options)
}

// namedJWTBlock accepts what tokenOf makes with this key.
func namedJWTBlock(name string, key testkit.Key, options string) string {
	source := "key `" + key.PublicPEM + "`"
	if key.Secret != "" {
		source = "secret " + key.Secret
	}
	return fmt.Sprintf("jwt %s {\nissuer %s\naudience %s\n%s\n%s\n}\n", name, testkit.Issuer, testkit.Audience, source, options)
}

// token is a new RS256 token for alice, valid unless the changes spoil it.
func token(t *testing.T, changes testkit.Claims) string {
	t.Helper()
	return tokenOf(t, testkit.KeyFor(t, "RS256"), changes)
}

func tokenOf(t *testing.T, key testkit.Key, changes testkit.Claims) string {
	t.Helper()
	return key.Sign(t, testkit.ValidClaims(time.Now()).With(changes))
}

// in is a time for a claim.
func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

func newAPIKey(t *testing.T) (key, hash string) {
	t.Helper()
	key = keyhash.Generate()
	derived, err := keyhash.Of(key)
	must(t, err)
	return key, derived.String()
}
