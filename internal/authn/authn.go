// Package authn owns who is calling: it tries a request's credentials on each
// kind in turn, and remembers those that it has verified.
package authn

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"net/http"
	"net/netip"
	"time"

	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/apikey"
	"github.com/authgate/authgate/internal/verify/jwt"
	"github.com/authgate/authgate/internal/verify/lastuse"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// Parts are what an Authenticator works with.
type Parts struct {
	Sources credentials.Sources
	// Removed finds what outer gateways have taken out of a request, or nil.
	Removed func(*http.Request) *credentials.Removed
	// CheckCookie refuses a request that another origin could have caused.
	CheckCookie func(*http.Request) *refusal.Refusal
	// ClientOf describes a request's sender. If it is nil, no binding is checked.
	ClientOf func(*http.Request) sessions.Client
	// AddressOf refuses an address that proves nothing. If it is nil, no from_ip is checked.
	AddressOf func(*http.Request) (netip.Addr, *refusal.Refusal)

	Verifier  *jwt.Verifier
	Keys      *apikey.Keys
	LastUse   *lastuse.Log
	Providers []Provider
	// PublicTokens are those of the apps, which no provider is asked about.
	PublicTokens []string
	// Sessions and Revocations are nil for a gateway without state.
	Sessions    *sessions.Manager
	Revocations *revocation.List
	// FailOpen lets outside tokens in before the revocations have been read.
	FailOpen bool

	// Cache may have callers of other gateways.
	Cache *Cache
	// KeptClaims are the paths that each request may read of a caller.
	KeptClaims []string
	// NewNotes makes the notes of a caller who is about to be remembered, or returns nil.
	NewNotes func(*identity.Identity) Notes
	// Settings is all else in the config that decides who passes, or what notes say.
	Settings []byte
	Now      func() time.Time
}

// Authenticator checks one gateway's credentials.
type Authenticator struct {
	parts Parts
	// basis is the same for two authenticators that may take each other's word.
	basis   uint64
	missing *refusal.Refusal
}

var seed = maphash.MakeSeed()

// New returns an authenticator that trusts those in the cache who have passed the same checks.
func New(parts Parts) *Authenticator {
	var list uint64
	if parts.Revocations != nil {
		list = parts.Revocations.ID
	}
	a := &Authenticator{parts: parts, basis: maphash.Bytes(seed, fmt.Appendf(nil, "%q %q %v %d %t", parts.Settings, parts.KeptClaims, parts.Verifier.Marks(), list, parts.FailOpen))}
	var places []string
	for i := range parts.Sources {
		places = append(places, parts.Sources[i].String())
	}
	a.missing = refusal.Missing.Because("there is no credential in any of %q; send one there, or mark the route public or optional", places)
	return a
}

// Identify finds the caller and checks that the credential is neither revoked
// nor used from elsewhere. The proof is filled in as far as it got.
func (a *Authenticator) Identify(r *http.Request, now time.Time, proof *Proof) *refusal.Refusal {
	if refused := a.IdentifyAnywhere(r, now, proof); refused != nil {
		return refused
	}
	if key := proof.Caller.Key(); key != nil {
		return a.checkAddress(r, proof.Caller, key)
	}
	if access := proof.Caller.Access(); access != nil && access.IsBound() && a.parts.ClientOf != nil {
		return access.CheckBinding(a.parts.ClientOf(r))
	}
	return nil
}

// IdentifyAnywhere is Identify without the binding.
func (a *Authenticator) IdentifyAnywhere(r *http.Request, now time.Time, proof *Proof) *refusal.Refusal {
	var buffer [2]credentials.Credential
	found, refused := a.parts.Sources.Read(r, buffer[:0])
	if refused != nil {
		return refused
	}
	proof.Bare = len(found) == 0
	if found = a.parts.Removed(r).AppendTo(found, a.parts.Sources); len(found) == 0 {
		return cmp.Or(a.parts.Sources.Unfilled(r), a.missing)
	}
	if a.firstValid(r.Context(), found, now, proof); proof.Caller == nil {
		// A header in a form that is not taken matters only if no credential was tried, or only this one.
		if proof.Failed == nil || proof.Failed == errNoKey && len(found) == 1 {
			proof.Failed = cmp.Or(a.parts.Sources.WrongForm(r, found[0].From), errNoKey)
		}
		return proof.Failed
	}
	if from := proof.Credential.From; from.Ambient() {
		if refused := a.parts.CheckCookie(r); refused != nil {
			if from.Kind == credentials.Basic {
				refused = refused.Saying("A remembered password does not count on this request from another origin.").
					Because("a browser sends Basic by itself after a challenge, and the request comes from the origin %.200q; list that origin in cors, or send Bearer", r.Header.Get("Origin"))
			}
			return refused
		}
	}
	return proof.Caller.checkRevoked(r.Context(), &a.parts, proof.Caller)
}

// Token checks a token that came in a body.
func (a *Authenticator) Token(ctx context.Context, raw string, now time.Time) (*Caller, *refusal.Refusal) {
	c, refused := a.check(ctx, rankToken, raw, now)
	if refused == errNotMine {
		refused = refusal.Invalid.Because("the text is not a JWT")
	}
	return c, refused
}

// Key checks an API key that came in a body.
func (a *Authenticator) Key(key string, now time.Time) (*Caller, *refusal.Refusal) {
	return a.check(context.Background(), rankKey, key, now)
}

// Recheck checks a credential again, as a new request's would be.
func (a *Authenticator) Recheck(ctx context.Context, proof *Proof, now time.Time) *refusal.Refusal {
	_, refused := a.check(ctx, proof.Caller.rank, proof.Credential.Value, now)
	return refused
}

// check returns the caller of a valid credential also if that is revoked.
func (a *Authenticator) check(ctx context.Context, rank rank, text string, now time.Time) (*Caller, *refusal.Refusal) {
	sent := a.lookUp(text, now)
	c, refused := a.try(ctx, rank, &sent, now)
	if refused != nil {
		return nil, refused
	}
	return c, c.checkRevoked(ctx, &a.parts, c)
}
