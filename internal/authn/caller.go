package authn

import (
	"time"

	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/verify/jwt"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// Caller is a verified credential. It says who, never whether they may.
type Caller struct {
	*identity.Identity
	Headers upstream.Values

	// One of these three is set.
	JWT    *jwt.Token
	Key    *Key
	Access *sessions.Access

	// Rotation is set if the JWT's block rotates.
	Rotation *rotation.Memo
	// IdentityToken is in use if the gateway has that option.
	IdentityToken signing.IdentityMemo
	LastRequest   observe.LastRequest

	clearance revocation.Clearance

	// A request waits for memory at each object that it touches. So the headers
	// lie here, and a token or key is allocated together with its caller.
	room upstream.Room
}

// Key is an API key that has matched.
type Key struct {
	Hash keyhash.Hash
	// Alias is another name of the same Moose key.
	Alias *Caller
	// table is the version in which the hash was looked up.
	table uint64
}

// IsAppSecret reports whether the caller is an app's backend, with its secret
// or with a token that it got for that alone.
func (c *Caller) IsAppSecret() bool {
	_, isSecret := names.AppOfSecret(c.Source)
	return isSecret
}

// End is when the credential stops working, or zero.
func (c *Caller) End() time.Time {
	if c.JWT != nil {
		return c.JWT.Until()
	}
	return c.Expires
}

// holds reports whether a known token is as valid as when it was verified.
func (c *Caller) holds(now time.Time) bool {
	return c.JWT != nil && c.JWT.Holds(now) || c.Access != nil && c.Access.Holds(now)
}

// callerOverhead is a caller's structs and its place in the cache.
const callerOverhead = 560

func (c *Caller) size() int {
	const stringHeader = 16
	size := callerOverhead + len(c.Claims) + stringHeader*(cap(c.Roles)+cap(c.Scopes)+cap(c.Headers))
	for _, value := range c.Headers[2:] { // method and source are shared
		size += len(value)
	}
	if c.Rotation != nil {
		size += 2*len(c.Claims) + 512 // its successor
	}
	if c.Access != nil {
		size += c.Access.Size()
	}
	return size
}
