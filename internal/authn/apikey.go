package authn

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/verify/apikey"
	"github.com/authgate/authgate/internal/verify/lastuse"
)

var (
	errNoKey = refusal.Invalid.Because("the credential is not a JWT and matches no API key; compare the hash from `caddy authgate keygen --stdin` with the config")
	errBusy  = refusal.RateLimited.Because("too many unknown keys are waiting to be hashed; try again in a second")
)

// hasher bounds the hashing of all gateways in the process together.
var hasher = sync.OnceValue(apikey.NewHasher)

// Key is an API key that has matched.
type Key struct {
	Hash keyhash.Hash
	// Terms is nil if the key has none.
	Terms *apikey.Terms

	used    *lastuse.Mark
	expires time.Time
	// table is the version in which the hash was looked up.
	table uint64
}

// Key returns nil for a caller with another credential.
func (c *Caller) Key() *Key {
	key, _ := c.verified.(*Key)
	return key
}

func (c *Caller) usedAt(now time.Time) *Caller {
	if key := c.Key(); key != nil {
		key.used.Note(now)
	}
	return c
}

// verifyKey is the kind of API keys and apps' secrets. Any text could be one. It hashes
// only a key that has not matched before.
func verifyKey(_ context.Context, p *Parts, sent *candidate, now time.Time) (c *Caller, _ *refusal.Refusal) {
	var hash keyhash.Hash
	table := p.Keys.Table()
	switch {
	case sent.known != nil:
		hash = sent.known.Key().Hash
	case table.Empty() || keyhash.Check(sent.text) != nil:
		return nil, errNoKey
	default:
		var err error
		if hash, err = hasher().Hash(sent.digest, sent.text, table); err != nil {
			return nil, errBusy
		}
	}
	for _, holder := range slices.Backward(table.Lookup(hash)) {
		alias := c
		c = p.newCaller(&holder.Identity, holder.Claims, &Key{hash, holder.Terms, p.LastUse.MarkOf(hash), holder.Expires, table.Version})
		c.Alias = alias
	}
	switch {
	case c == nil:
		return nil, errNoKey
	case c.Key().hasExpired(now):
		return nil, refusal.KeyExpired.Because("the key of %s expired %s ago, at %s; give the caller a new key, or move its expires",
			c.Source(), refusal.Span(now.Sub(c.End())), c.End().Format(time.RFC3339))
	}
	return c, nil
}

// checkAddress applies from_ip.
func (a *Authenticator) checkAddress(r *http.Request, c *Caller, key *Key) *refusal.Refusal {
	if key.Terms == nil || key.Terms.From == nil || a.parts.AddressOf == nil {
		return nil
	}
	address, refused := a.parts.AddressOf(r)
	if refused != nil || key.Terms.From.Has(address) {
		return refused
	}
	return refusal.Forbidden.Saying("The API key does not work from this address.").
		Because("the key of %s works from %v, and the request comes from %v; add that to its from_ip, or behind a proxy set trusted_proxies", c.Source(), key.Terms.From, address)
}

func (k *Key) hasExpired(now time.Time) bool {
	return !k.expires.IsZero() && !now.Before(k.expires)
}
func (k *Key) holds(p *Parts, now time.Time) bool {
	return k.table == p.Keys.Table().Version && !k.hasExpired(now)
}
func (k *Key) size() int { return int(unsafe.Sizeof(*k)) }

func (*Key) wholeClaims(_ *Parts, c *Caller, _ string) claims.Set { return c.Claims() }

// Class is [AsKey].
func (*Key) Class() Class { return AsKey }

// End is when the key expires, or zero.
func (k *Key) End() time.Time { return k.expires }

// checkRevoked has nothing to do: a key ends by leaving the table.
func (*Key) checkRevoked(context.Context, *Parts, *Caller) *refusal.Refusal { return nil }
