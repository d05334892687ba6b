package revocation

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/store"
)

const (
	keyPrefix = "revoked/"
	// The list lies in a fixed set of records, so reading it needs no scan of
	// a store with millions of sessions.
	shards = 64
)

// Keys lists the records that hold the list.
func Keys() []string {
	keys := make([]string, shards)
	for shard := range keys {
		keys[shard] = keyOf(shard)
	}
	return keys
}

func keyOf(shard int) string { return fmt.Sprintf("%s%02d", keyPrefix, shard) }

// Owns reports whether a record is one of Keys.
func Owns(key string) bool { return strings.HasPrefix(key, keyPrefix) }

// subject is what is revoked: a chain, a source's user, or with Source alone,
// a whole app.
type subject struct {
	Chain  string `json:"chain,omitempty"`
	Source string `json:"source,omitempty"`
	User   string `json:"user,omitempty"`
}

// Version 0.1.0 drops unknown fields when it rewrites a record, so other kinds
// of entry are marked in Source. No name has a space.
const (
	// ofIssuer comes before an issuer, whose user is revoked in every block.
	ofIssuer = "issuer "
	// following comes before a block's name. It says that the entry under that
	// name, if it has the same time, is only there for version 0.1.0.
	following = "following "
	// erased comes before any other Source. User is then a digest.
	erased = "erased "
)

func (s subject) key() string {
	return keyOf(int(crc32.ChecksumIEEE([]byte(s.Chain+s.Source+s.User)) % shards))
}

func (s subject) erased() subject { return subject{Source: erased + s.Source, User: Digest(s.User)} }

func (s subject) namesUser() bool { return s.User != "" && !strings.HasPrefix(s.Source, erased) }

// Digest is what stays of an erased user.
func Digest(user string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte("authgate erased user\x00"+user)))
}

type entry struct {
	subject
	// At ends all that began up to then, in Unix microseconds.
	At int64 `json:"at"`
	// Until is when nothing is left to end, in Unix seconds; 0 for never.
	Until int64 `json:"until,omitempty"`
}

func (e entry) lapsed(now time.Time) bool { return e.Until != 0 && e.Until < now.Unix() }

type entries map[subject]entry

// widened returns e with all that is already revoked of its subject.
func (all entries) widened(e entry) entry {
	have, listed := all[e.subject]
	if !listed {
		return e
	}
	have.At = max(have.At, e.At)
	if have.Until != 0 && (e.Until == 0 || e.Until > have.Until) {
		have.Until = e.Until
	}
	return have
}

// at returns when a source, or its user, was last revoked; 0 for never.
func (all entries) at(source, user string) int64 {
	s := subject{Source: source, User: user}
	if user == "" || len(all) == 0 {
		return all[s].At
	}
	return max(all[s].At, all[s.erased()].At)
}

func decode(key string, value []byte) (list []entry, err error) {
	if value != nil && json.Unmarshal(value, &list) != nil {
		return nil, Damage(key)
	}
	return list, nil
}

// IsDamaged reports whether the value of one of Keys cannot be read.
func IsDamaged(value []byte) bool {
	_, err := decode("", value)
	return err != nil
}

// Damage is the error of one of Keys that cannot be read.
func Damage(key string) error {
	return fmt.Errorf("%w, which lifts the revocations that it held, or mend it by importing an export; then repeat those that are missing", store.Damaged{Key: key})
}
