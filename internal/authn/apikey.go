package authn

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/authgate/authgate/internal/base/identity"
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

// apiKeys is the kind of API keys and apps' secrets. Any text could be one.
type apiKeys struct {
	keys *apikey.Keys
	uses *lastuse.Log
}

// Key is an API key that has matched.
type Key struct {
	Hash keyhash.Hash
	// Terms is nil if the key has none.
	Terms *apikey.Terms

	used *lastuse.Mark
	id   identity.Identity
	keys *apikey.Keys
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

// verify hashes only a key that has not matched before.
func (k *apiKeys) verify(_ context.Context, sent candidate, now time.Time) (c *Caller, _ *refusal.Refusal) {
	var hash keyhash.Hash
	table := k.keys.Table()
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
		both := &struct {
			caller Caller
			key    Key
		}{key: Key{hash, holder.Terms, k.uses.MarkOf(hash), holder.Identity, k.keys, table.Version}}
		both.caller = Caller{Identity: &both.key.id, verified: &both.key, Alias: c}
		c = &both.caller
	}
	switch {
	case c == nil:
		return nil, errNoKey
	case c.Key().hasExpired(now):
		return nil, refusal.KeyExpired.Because("the key of %s expired %s ago, at %s; give the caller a new key, or move its expires",
			c.Source, refusal.Span(now.Sub(c.Expires)), c.Expires.Format(time.RFC3339))
	}
	return c, nil
}

// checkAddress applies from_ip.
func (a *Authenticator) checkAddress(r *http.Request, key *Key) *refusal.Refusal {
	if key.Terms == nil || key.Terms.From == nil || a.parts.AddressOf == nil {
		return nil
	}
	address, refused := a.parts.AddressOf(r)
	if refused != nil || key.Terms.From.Has(address) {
		return refused
	}
	return refusal.Forbidden.Saying("The API key does not work from this address.").
		Because("the key of %s works from %v, and the request comes from %v; add that to its from_ip, or behind a proxy set trusted_proxies", key.id.Source, key.Terms.From, address)
}

func (k *Key) hasExpired(now time.Time) bool {
	return !k.id.Expires.IsZero() && !now.Before(k.id.Expires)
}
func (k *Key) holds(now time.Time) bool {
	return k.table == k.keys.Table().Version && !k.hasExpired(now)
}
func (*Key) size() int { return 0 }

// Class is [AsKey].
func (*Key) Class() Class { return AsKey }

// End is when the key expires, or zero.
func (k *Key) End() time.Time { return k.id.Expires }

// checkRevoked has nothing to do: a key ends by leaving the table.
func (*Key) checkRevoked(context.Context) *refusal.Refusal { return nil }
