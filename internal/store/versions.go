package store

import (
	"hash/maphash"
	"sync/atomic"
)

// slots take 4 MiB. Keys that share one cost each other a needless read.
const slots = 1 << 20

// Versions tells from memory that a record has not changed since it was read.
// Take the version first, then read the record.
type Versions struct {
	seed  maphash.Seed
	all   atomic.Uint32
	slots []atomic.Uint32
}

// Slot stands for a key.
type Slot uint32

// NewVersions returns versions whose Changed must be given to the store.
func NewVersions() *Versions {
	return &Versions{seed: maphash.MakeSeed(), slots: make([]atomic.Uint32, slots)}
}

// SlotOf returns the slot of a key.
func (v *Versions) SlotOf(key string) Slot { return Slot(maphash.String(v.seed, key) % slots) }

// Of returns a number that grows whenever the record may have changed.
func (v *Versions) Of(slot Slot) uint64 { return uint64(v.all.Load()) + uint64(v.slots[slot].Load()) }

// Changed is a [Changed].
func (v *Versions) Changed(key string) {
	if key == "" {
		v.all.Add(1)
	} else {
		v.slots[v.SlotOf(key)].Add(1)
	}
}
