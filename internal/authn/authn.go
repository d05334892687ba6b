// Package authn owns who is calling: it tries a request's credentials as JWTs,
// then as API keys, and remembers those that it has verified.
package authn

import (
	"context"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/apikey"
	"github.com/authgate/authgate/internal/verify/jwt"
	"github.com/authgate/authgate/internal/wire/cors"
	"github.com/authgate/authgate/internal/wire/credentials"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// Authenticator checks one gateway's credentials. Fill it in, then Start it.
type Authenticator struct {
	Sources  credentials.Sources
	Verifier jwt.Verifier
	Keys     atomic.Pointer[apikey.Table]
	Headers  *upstream.Headers
	CORS     *cors.Policy
	ClientIP func(*http.Request) netip.Addr
	// Removed finds what outer gateways have taken out of a request, or nil.
	Removed func(*http.Request) *credentials.Removed
	// Sessions is nil for a gateway without state.
	Sessions *sessions.Manager
	// SignsIdentities is set if callers will hold an identity token.
	SignsIdentities bool
	// FailOpen lets outside tokens in before the revocations have been read.
	FailOpen bool
	// IgnoreBinding is for explaining a request whose client is not known.
	IgnoreBinding bool

	known *otter.Cache[digest, *Caller]
	// signatures has room for many more tokens than known.
	signatures jwt.Memo
	missing    *refusal.Refusal
}

// Start readies the cache.
func (a *Authenticator) Start() {
	a.known = newCache(a.Verifier.Now, func(c *Caller) int {
		if a.SignsIdentities {
			return 768 + len(c.Claims)
		}
		return 0
	})
	var places []string
	for i := range a.Sources {
		places = append(places, a.Sources[i].String())
	}
	a.missing = refusal.Missing.Because("there is no credential in any of %q; send one there, or mark the route public or optional", places)
}

// Close stops the cache's upkeep. Requests that are under way can finish.
func (a *Authenticator) Close() error {
	a.known.StopAllGoroutines()
	return nil
}

// Proof is the credential that a request was taken on.
type Proof struct {
	// Caller is nil if no credential is valid.
	Caller     *Caller
	Credential credentials.Credential
	// Failed is what was wrong with the credentials that came before.
	Failed *refusal.Refusal
	// Bare is set if the request itself has no credential, or has none left.
	Bare bool
}

// Identify finds the caller and checks that the credential is neither revoked
// nor used from elsewhere. The proof is filled in as far as it got.
func (a *Authenticator) Identify(r *http.Request, now time.Time, proof *Proof) *refusal.Refusal {
	if refused := a.IdentifyAnywhere(r, now, proof); refused != nil {
		return refused
	}
	if access := proof.Caller.Access; access != nil && access.IsBound() && !a.IgnoreBinding {
		return access.CheckBinding(a.ClientOf(r))
	}
	return nil
}

// IdentifyAnywhere is Identify without the binding.
func (a *Authenticator) IdentifyAnywhere(r *http.Request, now time.Time, proof *Proof) *refusal.Refusal {
	var buffer [2]credentials.Credential
	found, refused := a.Sources.Read(r, buffer[:0])
	if refused != nil {
		return refused
	}
	proof.Bare = len(found) == 0
	if found = a.Removed(r).AppendTo(found, a.Sources); len(found) == 0 {
		return a.missing
	}
	if a.firstValid(r.Context(), found, now, proof); proof.Caller == nil {
		return proof.Failed
	}
	if proof.Credential.From.Kind == credentials.Cookie {
		if refused := a.CORS.CheckCookie(r); refused != nil {
			return refused
		}
	}
	return a.checkRevocation(r.Context(), proof.Caller)
}

// ClientOf describes the sender of a request.
func (a *Authenticator) ClientOf(r *http.Request) sessions.Client {
	return sessions.ClientOf(r, a.ClientIP(r))
}

// firstValid finds the first valid JWT, or else the first valid API key.
func (a *Authenticator) firstValid(ctx context.Context, found []credentials.Credential, now time.Time, proof *Proof) {
	var buffer [2]lookup
	lookups := buffer[:0]
	for _, credential := range found {
		l := a.lookUp(credential.Value)
		if lookups = append(lookups, l); l.isKey() {
			continue
		}
		if c, why := a.token(ctx, credential.Value, l, now); proof.settle(c, credential, why) {
			return
		}
	}
	for i, credential := range found {
		if c, why := a.key(credential.Value, lookups[i], now); proof.settle(c, credential, why) {
			return
		}
	}
}

// settle takes the outcome of one try, and reports whether it was the last.
func (p *Proof) settle(c *Caller, credential credentials.Credential, why *refusal.Refusal) bool {
	if c != nil {
		p.Caller, p.Credential = c, credential
	} else if why != nil {
		p.Failed = refusal.Clearer(p.Failed, why)
	}
	return c != nil
}

func (a *Authenticator) checkRevocation(ctx context.Context, c *Caller) (refused *refusal.Refusal) {
	switch {
	case c.Access != nil:
		return a.Sessions.Check(ctx, c.Access)
	case c.JWT == nil || a.Sessions == nil:
		return nil
	}
	list := a.Sessions.State.Revocations
	if list.Cleared(&c.clearance) {
		return nil
	}
	whole := list.Whole() // before the list is looked at
	list.Clear(&c.clearance, func() bool {
		if at, revoked := list.Covers(c.JWT.Origin(), c.JWT.Block.Issuers); revoked {
			refused = refusal.Revoked.Because("the token's chain or its user was revoked at %s; get a new token from the issuer", at.Format(time.RFC3339))
		} else if !whole && !a.FailOpen {
			refused = errUninformed
		}
		return refused != nil
	})
	return refused
}

// Token checks a token that came in a body.
func (a *Authenticator) Token(ctx context.Context, raw string, now time.Time) (*Caller, *refusal.Refusal) {
	c, refused := a.token(ctx, raw, a.lookUp(raw), now)
	switch {
	case c != nil:
		return c, a.checkRevocation(ctx, c)
	case refused != nil:
		return nil, refused
	}
	return nil, refusal.Invalid.Because("the text is not a JWT")
}

// Key checks an API key that came in a body.
func (a *Authenticator) Key(key string, now time.Time) (*Caller, *refusal.Refusal) {
	return a.key(key, a.lookUp(key), now)
}

// StillValid checks a credential again, as a new request's would be.
func (a *Authenticator) StillValid(ctx context.Context, proof *Proof, now time.Time) bool {
	var refused *refusal.Refusal
	if proof.Caller.Key != nil {
		_, refused = a.Key(proof.Credential.Value, now)
	} else {
		_, refused = a.Token(ctx, proof.Credential.Value, now)
	}
	return refused == nil
}
