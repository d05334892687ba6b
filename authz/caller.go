package authz

import (
	"crypto/sha256"
	"time"
	"unsafe"

	"github.com/maypok86/otter/v2"

	"github.com/authgate/authgate/internal/issuers"
	"github.com/authgate/authgate/internal/keyhash"
	"github.com/authgate/authgate/internal/rotation"
	"github.com/authgate/authgate/internal/upstream"
)

// caller is a verified credential. It says who, never whether they may.
type caller struct {
	*Identity
	headers upstream.Values

	// One of these is set.
	jwt *issuers.Token
	key *keyProof

	// rotation is set if the token's block rotates.
	rotation *rotation.Memo
}

type keyProof struct {
	hash keyhash.Hash
	// table is the version in which the hash was looked up.
	table uint64
	// alias is another name of the same Moose key.
	alias *caller
}

// digest stands for a credential in memory.
type digest [sha256.Size]byte

func digestOf(credential string) digest {
	// The hash only reads its input, so the bytes need no copy.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(credential), len(credential)))
}

const (
	// The collector lets the heap grow to twice this.
	cacheBytes = 60 << 20
	// callerOverhead is a caller's structs and its place in the cache.
	callerOverhead = 560
	// longestStay bounds the entries of credentials that never expire.
	longestStay = 24 * time.Hour
)

// callerCache remembers verified credentials.
type callerCache struct{ *otter.Cache[digest, *caller] }

func newCallerCache(now func() time.Time) callerCache {
	return callerCache{otter.Must(&otter.Options[digest, *caller]{
		MaximumWeight: cacheBytes,
		Weigher:       func(_ digest, c *caller) uint32 { return uint32(c.size()) },
		ExpiryCalculator: otter.ExpiryWritingFunc(func(entry otter.Entry[digest, *caller]) time.Duration {
			end := entry.Value.end()
			if end.IsZero() {
				return longestStay
			}
			return max(1, min(end.Sub(now()), longestStay))
		}),
	})}
}

func (c callerCache) close() error {
	c.StopAllGoroutines()
	return nil
}

// end is when the credential stops working, or zero.
func (c *caller) end() time.Time {
	if c.jwt != nil {
		return c.jwt.Until()
	}
	return c.Expires
}

func (c *caller) size() int {
	const stringHeader = 16
	size := callerOverhead + len(c.Claims) + stringHeader*(cap(c.Roles)+cap(c.Scopes)+cap(c.headers))
	for _, value := range c.headers[2:] { // method and source are shared
		size += len(value)
	}
	if c.rotation != nil {
		size += 2*len(c.Claims) + 512 // its successor
	}
	return size
}
