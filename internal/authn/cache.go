package authn

import (
	"crypto/sha256"
	"math/rand/v2"
	"time"
	"unsafe"

	"github.com/maypok86/otter/v2"

	"github.com/authgate/authgate/internal/base/observe"
)

// digest stands for a credential in memory.
type digest [sha256.Size]byte

func digestOf(credential string) digest {
	// The hash only reads its input, so the bytes need no copy.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(credential), len(credential)))
}

const (
	// With the collector's slack, a full cache takes nearly three times this.
	cacheBytes = 34 << 20
	// longestStay bounds the entries of credentials that never expire.
	longestStay = 24 * time.Hour
)

func newCache(now func() time.Time) *otter.Cache[digest, *Caller] {
	return otter.Must(&otter.Options[digest, *Caller]{
		MaximumWeight: cacheBytes,
		Weigher:       func(_ digest, c *Caller) uint32 { return uint32(c.weight()) },
		ExpiryCalculator: otter.ExpiryWritingFunc(func(entry otter.Entry[digest, *Caller]) time.Duration {
			end := entry.Value.End()
			if end.IsZero() {
				return longestStay
			}
			return max(1, min(end.Sub(now()), longestStay))
		}),
	})
}

func (a *Authenticator) lookUp(text string) candidate {
	sent := candidate{text: text, digest: digestOf(text)}
	if sent.known = a.cached(sent.digest); sent.known != nil {
		observe.CacheHits.Inc()
	} else {
		observe.CacheMisses.Inc()
	}
	return sent
}

// cached tells the cache of one hit in 16. That ranks its entries well enough,
// and its bookkeeping costs as much as the lookup.
func (a *Authenticator) cached(credential digest) *Caller {
	if rand.Uint32()%16 == 0 {
		c, _ := a.known.GetIfPresent(credential)
		return c
	}
	entry, _ := a.known.GetEntryQuietly(credential)
	return entry.Value
}
