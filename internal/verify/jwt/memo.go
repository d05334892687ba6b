package jwt

import (
	"sync"

	"github.com/authgate/authgate/internal/verify/jwks"
)

// generation is how many signatures a memo keeps for sure. It holds up to twice
// as many, in 13 MB.
const generation = 200_000

// memo remembers which set of keys made a token's signature, the slow part of verifying
// it. It says nothing of the claims, nor of whether the set still counts.
type memo struct {
	mu sync.Mutex
	// The values are the sets' serials. Without pointers, the collector skips them.
	recent, older map[shortDigest]uint64
}

// shortDigest is half the SHA-256 of a whole token. That is enough:
// a forger would have to match the digest of a real token.
type shortDigest [16]byte

// knows reports whether a key of the set has signed a token. m may be nil.
func (m *memo) knows(token shortDigest, set *jwks.Set) bool {
	return m != nil && set.Serial != 0 && m.signer(token) == set.Serial
}

// signer returns 0 for a token that is not known.
func (m *memo) signer(token shortDigest) (serial uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if serial = m.recent[token]; serial == 0 {
		serial = m.older[token]
	}
	return serial
}

func (m *memo) note(token shortDigest, serial uint64) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.recent == nil || len(m.recent) >= generation {
		m.recent, m.older = map[shortDigest]uint64{}, m.recent
	}
	m.recent[token] = serial
}
