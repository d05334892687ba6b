package jwt

import (
	"crypto/sha256"
	"sync"
)

// generation is how many signatures a Memo keeps for sure. It holds up to twice
// as many, in 13 MB.
const generation = 200_000

// Memo remembers which key made a token's signature, the slow part of verifying
// it. It says nothing of the claims, nor of whether the key still counts.
type Memo struct {
	mu sync.Mutex
	// The values are the keys' serials. Without pointers, the collector skips them.
	recent, older map[shortDigest]uint64
}

// shortDigest is enough: a forger would have to match the digest of a real token.
type shortDigest [16]byte

// UseMemo spares SignedBy work that was done before. digest is the SHA-256 of
// the whole token, signature included.
func (t *Sent) UseMemo(memo *Memo, digest [sha256.Size]byte) {
	t.memo, t.digest = memo, shortDigest(digest[:])
}

// signer returns 0 for a token that is not known.
func (m *Memo) signer(token shortDigest) (serial uint64) {
	if m == nil {
		return 0
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if serial = m.recent[token]; serial == 0 {
		serial = m.older[token]
	}
	return serial
}

func (m *Memo) note(token shortDigest, serial uint64) {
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
