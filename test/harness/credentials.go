package harness

import (
	"fmt"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/testkit"
)

// Alice is the caller that [Token] proves to a block named default.
var Alice = Identity{"Method": "jwt", "Source": "default", "User": testkit.User}

// KeyHolder is the caller that the API key of this name proves.
func KeyHolder(name string) Identity { return Identity{"Method": "api_key", "Source": name} }

// JWTBlock accepts what [Token] makes, and has these further options.
func JWTBlock(t *testing.T, options string) string {
	t.Helper()
	return NamedJWTBlock("", testkit.KeyFor(t, "RS256"), options)
}

// NamedJWTBlock accepts what TokenOf makes with this key.
func NamedJWTBlock(name string, key testkit.Key, options string) string {
	source := "key `" + key.PublicPEM + "`"
	if key.Secret != "" {
		source = "secret " + key.Secret
	}
	return fmt.Sprintf("jwt %s {\nissuer %s\naudience %s\n%s\n%s\n}\n", name, testkit.Issuer, testkit.Audience, source, options)
}

// Token is a new RS256 token for alice, valid unless the changes spoil it.
func Token(t *testing.T, changes testkit.Claims) string {
	t.Helper()
	return TokenOf(t, testkit.KeyFor(t, "RS256"), changes)
}

// TokenOf is [Token] with another key.
func TokenOf(t *testing.T, key testkit.Key, changes testkit.Claims) string {
	t.Helper()
	return key.Sign(t, testkit.ValidClaims(time.Now()).With(changes))
}

// In is a time for a claim.
func In(d time.Duration) int64 { return time.Now().Add(d).Unix() }

// NewAPIKey returns a new key, and its hash for a config.
func NewAPIKey(t *testing.T) (key, hash string) {
	t.Helper()
	key = keyhash.Generate()
	derived, err := keyhash.Of(key)
	Must(t, err)
	return key, derived.String()
}

// KeyTable is one key of a keys file.
func KeyTable(name, hash string) string { return fmt.Sprintf("[keys.%s]\nhashes = [%q]\n", name, hash) }

// MooseUser is the caller that [Token] proves to a Moose project.
var MooseUser = Identity{"Method": "jwt", "Source": "moose", "User": testkit.User}

// MooseJWT is a [jwt] section that accepts what [Token] makes.
func MooseJWT(t *testing.T) string {
	t.Helper()
	return fmt.Sprintf("[jwt]\nsecret = \"\"\"\n%s\"\"\"\nissuer = %q\naudience = %q\n",
		testkit.KeyFor(t, "RS256").PublicPEM, testkit.Issuer, testkit.Audience)
}

// DueToken is close enough to its end for "rotate 2h".
func DueToken(t *testing.T, changes testkit.Claims) string {
	t.Helper()
	return Token(t, testkit.Claims{"exp": In(10 * time.Minute)}.With(changes))
}
