package authz

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/issuers"
	"github.com/authgate/authgate/internal/jws"
	"github.com/authgate/authgate/internal/keyhash"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/rotation"
)

var (
	errNoBearer = refusal.Invalid.Because("the Authorization header has another scheme than Bearer; send `Authorization: Bearer <credential>`")
	errNoKey    = refusal.Invalid.Because("the credential is not a JWT and matches no API key; compare the hash from `caddy authgate keygen --stdin` with the config")
	errBusy     = refusal.RateLimited.Because("too many unknown keys are waiting to be hashed; try again in a second")
)

// authenticate finds the first valid JWT, or else the first valid API key.
func (g *Gateway) authenticate(ctx context.Context, found []credentials.Credential, now time.Time) (*caller, credentials.Credential, *refusal.Refusal) {
	type lookup struct {
		digest digest
		known  *caller
	}
	var (
		buffer  [2]lookup
		lookups = buffer[:0]
		refused *refusal.Refusal
	)
	for _, credential := range found {
		l := lookup{digest: digestOf(credential.Value)}
		l.known, _ = g.known.GetIfPresent(l.digest)
		if l.known != nil && l.known.holds(now) {
			return l.known, credential, nil
		}
		if lookups = append(lookups, l); l.known != nil && l.known.key != nil {
			continue
		}
		c, why := g.verifyToken(ctx, credential.Value, now)
		if c != nil {
			g.known.Set(l.digest, c)
			return c, credential, nil
		}
		if why != nil {
			refused = refusal.Clearer(refused, why)
		}
	}
	for i, credential := range found {
		c, why := g.verifyKey(credential.Value, lookups[i].digest, lookups[i].known)
		if c != nil && !c.Expires.IsZero() && !now.Before(c.Expires) {
			why = refusal.KeyExpired.Because("the key of %s expired %s ago, at %s; give the caller a new key, or move its expires",
				c.Source, refusal.Span(now.Sub(c.Expires)), c.Expires.Format(time.RFC3339))
		}
		if why == nil {
			// What was wrong with a JWT matters if the route turns the key away.
			return c, credential, refused
		}
		refused = refusal.Clearer(refused, why)
	}
	return nil, credentials.Credential{}, refused
}

// holds reports whether a known token is as valid as when it was verified.
func (c *caller) holds(now time.Time) bool { return c.jwt != nil && c.jwt.Holds(now) }

// verifyToken returns neither a caller nor a refusal if raw is no JWT at all.
func (g *Gateway) verifyToken(ctx context.Context, raw string, now time.Time) (*caller, *refusal.Refusal) {
	sent, err := jws.Parse(raw)
	switch {
	case errors.Is(err, jws.ErrNotAToken):
		return nil, nil
	case err != nil:
		return nil, refusal.Invalid.Because("the token is malformed: %v; copy it whole, or get a new one", err)
	case g.issuing != nil && sent.Issuer == g.issuing.ring.Issuer:
		// Not even a block that takes any issuer may speak for the gateway.
		return g.verifyOwnToken(sent, now)
	}
	return g.jwtCaller(g.verifier.Verify(ctx, sent, now))
}

func (g *Gateway) verifyOwnToken(sent *jws.Token, now time.Time) (*caller, *refusal.Refusal) {
	if verified, _ := sent.SignedBy(g.issuing.ring.Keys); !verified || !issuers.IsSuccessor(sent) {
		return nil, refusal.Invalid.Because("the token names the gateway as its issuer, and none of its signing keys made it; get a new one")
	}
	return g.jwtCaller(g.verifier.VerifySuccessor(sent, now))
}

func (g *Gateway) jwtCaller(token *issuers.Token, refused *refusal.Refusal) (*caller, *refusal.Refusal) {
	if refused != nil {
		return nil, refused
	}
	c := &caller{Identity: &token.Identity, headers: g.headers.Values(&token.Identity), jwt: token}
	if token.Block.Rotate != nil {
		c.rotation = new(rotation.Memo)
	}
	return c, nil
}

// verifyKey hashes only a key that it has not seen match.
func (g *Gateway) verifyKey(key string, d digest, known *caller) (*caller, *refusal.Refusal) {
	table := g.keys.Load()
	var hash keyhash.Hash
	switch {
	case known != nil && known.key != nil && known.key.table == table.Version:
		return known, nil
	case known != nil && known.key != nil:
		hash = known.key.hash
	case key == "":
		return nil, errNoBearer
	case table.Empty() || keyhash.Check(key) != nil:
		return nil, errNoKey
	default:
		var err error
		if hash, err = hasher().Hash(d, key, table); err != nil {
			return nil, errBusy
		}
	}
	var c *caller
	for _, id := range slices.Backward(table.Lookup(hash)) {
		c = &caller{Identity: id, headers: g.headers.Values(id), key: &keyProof{hash, table.Version, c}}
	}
	if c == nil {
		g.known.Invalidate(d)
		return nil, errNoKey
	}
	g.known.Set(d, c)
	return c, nil
}
