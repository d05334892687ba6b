package authn

import (
	"context"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/base/refusal"
)

// Caller is a verified credential. It says who, never whether they may. Of a JWT's claims
// it has only [Parts.KeptClaims]; [Proof.Identity] has all. It outlasts its gateway,
// and the cache may replace it with a copy: a new field needs a place in pack.
type Caller struct {
	digest digest
	// basis is that of the authenticator which has verified it.
	basis uint64
	verified
	// used is when it last came, in Unix minutes.
	used atomic.Uint32
	rank rank

	identity.Brief
	LastRequest observe.LastRequest
	// Alias is the same credential under another name, as Moose's keys can be.
	Alias *Caller
	Notes Notes
}

// verified is what a kind keeps of a credential that it has accepted.
type verified interface {
	Class() Class
	// holds reports whether verifying it again would give the same result.
	holds(p *Parts, now time.Time) bool
	// checkRevoked is asked on every request.
	checkRevoked(ctx context.Context, p *Parts, c *Caller) *refusal.Refusal
	// wholeClaims may decode the credential, which is text.
	wholeClaims(p *Parts, c *Caller, text string) claims.Set
	// End is when the credential stops working, or zero.
	End() time.Time
	// size is about the bytes that it holds.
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

func (p *Parts) newCaller(id *identity.Identity, kept claims.Set, v verified) *Caller {
	return &Caller{Brief: identity.Pack(id, kept), verified: v, Notes: p.NewNotes(id)}
}

// IsAppSecret reports whether the caller is an app's backend, with its secret
// or with a token that it got for that alone.
func (c *Caller) IsAppSecret() bool {
	_, isSecret := names.AppOfSecret(c.Source())
	return isSecret
}

func (c *Caller) weight() int {
	// Its place in the cache, and what the allocator rounds up.
	const overhead = 56
	weight := overhead + int(unsafe.Sizeof(*c)) + c.Size() + c.size()
	if c.Notes != nil {
		weight += c.Notes.Size()
	}
	return weight
}
