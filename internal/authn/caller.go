package authn

import (
	"context"
	"time"

	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/refusal"
)

// Caller is a verified credential. It says who, never whether they may.
type Caller struct {
	*identity.Identity
	verified
	// Alias is the same credential under another name, as Moose's keys can be.
	Alias *Caller
	Notes Notes

	kind kind
}

// verified is what a kind keeps of a credential that it has accepted.
type verified interface {
	Class() Class
	// holds reports whether verifying it again would give the same result.
	holds(now time.Time) bool
	// checkRevoked is asked on every request.
	checkRevoked(ctx context.Context) *refusal.Refusal
	// End is when the credential stops working, or zero.
	End() time.Time
	// size is about the bytes that it holds beyond its identity.
	size() int
}

// Class is what a credential counts as on a route.
type Class string

// allow covers the first two by their names. Only the second fails enforce_jwt,
// and is kept from the upstream by default.
const (
	AsJWT Class = names.AllJWTs
	AsKey Class = names.AllKeys
	AsApp Class = "app"
)

// Notes is what the gateway works out once for a caller, and keeps as long.
type Notes interface {
	// Size is about the bytes that the notes hold.
	Size() int
}

// IsAppSecret reports whether the caller is an app's backend, with its secret
// or with a token that it got for that alone.
func (c *Caller) IsAppSecret() bool {
	_, isSecret := names.AppOfSecret(c.Source)
	return isSecret
}

// callerOverhead is a caller's structs and its place in the cache.
const callerOverhead = 560

func (c *Caller) weight() int {
	const stringHeader = 16
	return callerOverhead + len(c.Claims) + stringHeader*(cap(c.Roles)+cap(c.Scopes)) + c.size() + c.Notes.Size()
}
