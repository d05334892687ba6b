package sessions

import (
	"strings"

	"github.com/authgate/authgate/internal/store"
)

// Owns reports whether a record is a session.
func Owns(key string) bool { return strings.HasPrefix(key, sessionPrefix) }

// IsDamaged reports whether a session's record cannot be read.
func IsDamaged(e store.Entry) bool {
	_, err := decode(e.Key, e.Value)
	return err != nil
}

// Supersedes reports whether another store's copy of a session should take the
// place of the one here, which may be nil: never to undo an end or a renewal.
func (m *Manager) Supersedes(other store.Entry, here []byte) bool {
	theirs, err := decode(other.Key, other.Value)
	// A damaged record may be one that had ended, or was renewed.
	ours, damage := decode(other.Key, here)
	switch {
	case err != nil, ours != nil && ours.Ended:
		return false
	case theirs.Ended:
		return true
	case damage != nil, m.checkRevocations(&theirs.facts) != nil:
		return false
	}
	return ours == nil || theirs.Generation > ours.Generation
}
