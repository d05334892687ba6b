// Package apikey owns API keys: the table of hashes, the keys file that adds to
// it, and the share of the CPU that hashing may take.
package apikey

import (
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/networks"
)

// Table finds callers by the hash of their key. It never changes. It holds
// numbers in place of pointers, which the collector would follow at a cost to
// every request.
type Table struct {
	// Version differs between any two tables of a process.
	Version uint64

	byHash map[keyhash.Hash]holder
	// sharing lists the further holders of a hash.
	sharing map[keyhash.Hash][]holder
	// texts has each key's name, and after it its claims and its note.
	texts  string
	rights []rights
}

// holder is a named key, as one of its hashes stands for it.
type holder struct {
	nameStart, nameEnd, claimsEnd, noteEnd, rights uint32
	retired                                        bool
}

// rights are the same for most keys.
type rights struct {
	roles, scopes []string
	expires       time.Time
	terms         *Terms
	// keys counts those that have these rights under a hash that is not retired.
	keys int
}

// Terms are what a key is held to on every route.
type Terms struct {
	From   networks.List
	Limits []config.Limit
}

// Holder is whom a hash stands for.
type Holder struct {
	identity.Identity
	// Terms is nil if there are none.
	Terms *Terms
	Note  string
	// Retired is set for a hash that a rotation has replaced.
	Retired bool
}

var versions atomic.Uint64

// SameHashError names two keys with one hash.
type SameHashError struct{ First, Second string }

func (e *SameHashError) Error() string {
	return e.First + " and " + e.Second + " have the same hash, so their callers cannot be told apart: give each its own key"
}

// NewTable indexes keys. With moose, the keys of its classes may share a hash,
// as they do in many projects.
func NewTable(keys []*Entry, moose bool) (*Table, error) {
	t := &Table{Version: versions.Add(1), byHash: make(map[keyhash.Hash]holder, len(keys)), sharing: map[keyhash.Hash][]holder{}}
	var texts strings.Builder
	numbers := map[string]uint32{}
	for _, key := range keys {
		h := holder{nameStart: uint32(texts.Len()), nameEnd: uint32(texts.Len() + len(key.Name))}
		if texts.WriteString(key.Name); len(key.Claims) > 0 {
			object, _ := json.Marshal(key.Claims) // strings always marshal
			texts.Write(object)
		}
		h.claimsEnd = uint32(texts.Len())
		texts.WriteString(key.Note)
		t.texts, h.noteEnd = texts.String(), uint32(texts.Len())
		n := 0
		for text, end := range key.ends {
			if h.rights, h.retired = t.rightsOf(key, end, numbers), n >= len(key.Hashes); n == 0 {
				t.rights[h.rights].keys++
			}
			if err := t.add(text, h, moose); err != nil {
				return nil, err
			}
			n++
		}
	}
	return t, nil
}

func (t *Table) rightsOf(key *Entry, end time.Time, numbers map[string]uint32) uint32 {
	hasTerms := key.FromIP != nil || key.RateLimits != nil
	// In a large file, most keys have the same rights.
	if last := len(t.rights) - 1; last >= 0 && !hasTerms {
		if r := &t.rights[last]; r.terms == nil && r.expires.Equal(end) && slices.Equal(r.roles, key.Roles) && slices.Equal(r.scopes, key.Scopes) {
			return uint32(last)
		}
	}
	text := fmt.Sprintf("%q%q%d.%d", key.Roles, key.Scopes, end.Unix(), end.Nanosecond())
	if hasTerms {
		text += fmt.Sprintf("%q%v", key.FromIP, key.RateLimits)
	}
	if _, seen := numbers[text]; !seen {
		own := rights{roles: key.Roles, scopes: key.Scopes, expires: end}
		if hasTerms {
			from, _ := networks.Parse(key.FromIP) // ValidateTerms has checked them
			own.terms = &Terms{from, key.RateLimits}
		}
		numbers[text], t.rights = uint32(len(t.rights)), append(t.rights, own)
	}
	return numbers[text]
}

func (t *Table) add(text string, h holder, moose bool) error {
	hash, err := keyhash.Parse(text)
	if err != nil {
		return fmt.Errorf("api_key %s: %w", t.nameOf(h), err)
	}
	switch first, taken := t.byHash[hash]; {
	case !taken:
		t.byHash[hash] = h
	case first == h || slices.Contains(t.sharing[hash], h):
	case moose && names.IsMooseKey(t.nameOf(h)) && names.IsMooseKey(t.nameOf(first)):
		t.sharing[hash] = append(t.sharing[hash], h)
	default:
		return &SameHashError{t.nameOf(first), t.nameOf(h)}
	}
	return nil
}

func (t *Table) nameOf(h holder) string { return t.texts[h.nameStart:h.nameEnd] }

// Empty reports whether no key can match.
func (t *Table) Empty() bool { return len(t.byHash) == 0 }

// Hashes yields all hashes, in no order.
func (t *Table) Hashes() iter.Seq[keyhash.Hash] { return maps.Keys(t.byHash) }

// Lookup returns whom a hash stands for. Only Moose's keys can be several.
func (t *Table) Lookup(hash keyhash.Hash) (holders []Holder) {
	first, found := t.byHash[hash]
	if !found {
		return nil
	}
	for _, h := range append([]holder{first}, t.sharing[hash]...) {
		own := t.rights[h.rights]
		// With copies, a caller does not keep an old table's texts in memory.
		holders = append(holders, Holder{
			Identity: identity.Identity{
				Method: identity.APIKey, Source: strings.Clone(t.nameOf(h)), Roles: own.roles, Scopes: own.scopes, Expires: own.expires,
				Claims: claims.Set(strings.Clone(t.texts[h.nameEnd:h.claimsEnd])),
			},
			Terms: own.terms, Note: t.texts[h.claimsEnd:h.noteEnd], Retired: h.retired,
		})
	}
	return holders
}

// Expiring counts the keys that still work, and end by then. A retired hash is meant to end.
func (t *Table) Expiring(now, by time.Time) (keys int) {
	for _, own := range t.rights {
		if own.expires.After(now) && !own.expires.After(by) {
			keys += own.keys
		}
	}
	return keys
}
