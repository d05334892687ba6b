package apikey

import (
	"crypto/sha256"
	"errors"
	"runtime"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/authgate/authgate/internal/base/keyhash"
)

const (
	// queueLength is about a second of wrong keys.
	queueLength = 1024
	// After a wrong key its slot rests this many times as long as it worked,
	// so wrong keys get a quarter of each slot and right ones all of it.
	restFactor = 3
	maxRest    = 10 * time.Millisecond
)

// ErrBusy means that too many keys are waiting to be hashed.
var ErrBusy = errors.New("the queue of keys to hash is full")

// Hasher derives hashes within a bounded share of the CPU.
type Hasher struct {
	admitted, slots chan struct{}
	same            singleflight.Group
}

// NewHasher gives hashing half of the cores, or the only one.
func NewHasher() *Hasher {
	slots := max(1, runtime.GOMAXPROCS(0)/2)
	return &Hasher{admitted: make(chan struct{}, slots+queueLength), slots: make(chan struct{}, slots)}
}

// Hash waits for its turn and derives the hash of key, once for all who bring
// the same digest meanwhile. table tells a right key from a wrong one.
func (h *Hasher) Hash(digest [sha256.Size]byte, key string, table *Table) (keyhash.Hash, error) {
	hash, err, _ := h.same.Do(string(digest[:]), func() (any, error) { return h.derive(key, table) })
	return hash.(keyhash.Hash), err
}

func (h *Hasher) derive(key string, table *Table) (keyhash.Hash, error) {
	select {
	case h.admitted <- struct{}{}:
		defer func() { <-h.admitted }()
	default:
		return keyhash.Hash{}, ErrBusy
	}
	h.slots <- struct{}{}
	// This measures work, so it is the real clock.
	started := time.Now()
	hash, err := keyhash.Of(key)
	if len(table.Lookup(hash)) > 0 {
		<-h.slots
	} else {
		time.AfterFunc(min(restFactor*time.Since(started), maxRest), func() { <-h.slots })
	}
	return hash, err
}
