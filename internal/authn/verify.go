package authn

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/apikey"
	"github.com/authgate/authgate/internal/verify/jwt"
)

var (
	errNoBearer   = refusal.Invalid.Because("the Authorization header has another scheme than Bearer; send `Authorization: Bearer <credential>`")
	errNoKey      = refusal.Invalid.Because("the credential is not a JWT and matches no API key; compare the hash from `caddy authgate keygen --stdin` with the config")
	errBusy       = refusal.RateLimited.Because("too many unknown keys are waiting to be hashed; try again in a second")
	errUninformed = refusal.Unavailable.Because("this node has not yet read the revocations from its store; remove the fault that is logged")
	errNotOurs    = refusal.Invalid.Because("the token names the gateway as its issuer, and is no access token or successor from one of its signing keys; get a new one")
)

// hasher bounds the hashing of all gateways in the process together.
var hasher = sync.OnceValue(apikey.NewHasher)

// lookup is what the cache knows of a credential.
type lookup struct {
	digest digest
	known  *Caller
}

func (a *Authenticator) lookUp(credential string) (l lookup) {
	l.digest = digestOf(credential)
	if l.known = a.cached(l.digest); l.known != nil {
		observe.CacheHits.Inc()
	} else {
		observe.CacheMisses.Inc()
	}
	return l
}

func (l lookup) isKey() bool { return l.known != nil && l.known.Key != nil }

// token returns neither a caller nor a refusal if raw is no JWT at all.
func (a *Authenticator) token(ctx context.Context, raw string, l lookup, now time.Time) (c *Caller, refused *refusal.Refusal) {
	if l.known != nil && l.known.holds(now) {
		return l.known, nil
	}
	sent, err := jwt.Parse(raw)
	if errors.Is(err, jwt.ErrNotAToken) {
		return nil, nil
	} else if err != nil {
		return nil, refusal.Invalid.Because("the token is malformed: %v; copy it whole, or get a new one", err)
	}
	if sent.IsMessage() {
		return nil, refusal.Invalid.Because("the token's typ is %.40q, which is a message and no credential; send an access token", sent.Type)
	}
	sent.UseMemo(&a.signatures, l.digest)
	if a.Sessions != nil && sent.Issuer == a.Sessions.Ring.Issuer {
		// Not even a block that takes any issuer may speak for the gateway.
		c, refused = a.ownToken(ctx, sent, now)
	} else {
		c, refused = jwtCaller(a.Verifier.Verify(ctx, sent, now))
	}
	if c != nil {
		c.Headers = a.Headers.Values(c.Identity, &c.room)
		a.known.Set(l.digest, c)
	}
	return c, refused
}

func (a *Authenticator) ownToken(ctx context.Context, sent *jwt.Sent, now time.Time) (*Caller, *refusal.Refusal) {
	switch verified, _ := sent.SignedBy(a.Sessions.Ring.Keys); {
	case verified && sessions.IsAccess(sent):
		access, refused := a.Sessions.Verify(ctx, sent, now)
		if refused != nil {
			return nil, refused
		}
		return &Caller{Identity: &access.Identity, Access: access}, nil
	case verified && jwt.IsSuccessor(sent):
		return jwtCaller(a.Verifier.VerifySuccessor(sent, now))
	}
	return nil, errNotOurs
}

func jwtCaller(token *jwt.Token, refused *refusal.Refusal) (*Caller, *refusal.Refusal) {
	if refused != nil {
		return nil, refused
	}
	both := &struct {
		Caller
		token jwt.Token
	}{token: *token}
	c := &both.Caller
	c.Identity, c.JWT = &both.token.Identity, &both.token
	if token.Block.Rotate != nil {
		c.Rotation = new(rotation.Memo)
	}
	return c, nil
}

func (a *Authenticator) key(key string, l lookup, now time.Time) (*Caller, *refusal.Refusal) {
	c := l.known
	if table := a.Keys.Load(); !l.isKey() || c.Key.table != table.Version {
		var refused *refusal.Refusal
		if c, refused = a.match(key, l, table); refused != nil {
			return nil, refused
		}
	}
	if !c.Expires.IsZero() && !now.Before(c.Expires) {
		return nil, refusal.KeyExpired.Because("the key of %s expired %s ago, at %s; give the caller a new key, or move its expires",
			c.Source, refusal.Span(now.Sub(c.Expires)), c.Expires.Format(time.RFC3339))
	}
	return c, nil
}

// match finds a key in a table. It hashes only a key that has not matched before.
func (a *Authenticator) match(key string, l lookup, table *apikey.Table) (*Caller, *refusal.Refusal) {
	var hash keyhash.Hash
	switch {
	case l.isKey():
		hash = l.known.Key.Hash
	case key == "":
		return nil, errNoBearer
	case table.Empty() || keyhash.Check(key) != nil:
		return nil, errNoKey
	default:
		var err error
		if hash, err = hasher().Hash(l.digest, key, table); err != nil {
			return nil, errBusy
		}
	}
	var c *Caller
	for _, id := range slices.Backward(table.Lookup(hash)) {
		all := &struct {
			Caller
			key Key
			id  identity.Identity
		}{key: Key{hash, c, table.Version}, id: *id}
		c = &all.Caller
		c.Identity, c.Key, c.Headers = &all.id, &all.key, a.Headers.Values(id, &c.room)
	}
	if c == nil {
		if l.isKey() {
			a.known.Invalidate(l.digest)
		}
		return nil, errNoKey
	}
	a.known.Set(l.digest, c)
	return c, nil
}
