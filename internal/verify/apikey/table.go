// Package apikey owns API keys: the table of hashes, the keys file that adds to
// it, and the share of the CPU that hashing may take.
package apikey

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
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
	// texts has each key's name, and after it its claims.
	texts  string
	rights []rights
}

// holder is a named key.
type holder struct{ nameStart, nameEnd, claimsEnd, rights uint32 }

// rights are the same for most keys.
type rights struct {
	roles, scopes []string
	expires       time.Time
}

var versions atomic.Uint64

// SameHashError names two keys with one hash.
type SameHashError struct{ First, Second string }

func (e *SameHashError) Error() string {
	return e.First + " and " + e.Second + " have the same hash, so their callers cannot be told apart: give each its own key"
}

// NewTable indexes keys. With moose, the keys of its classes may share a hash,
// as they do in many projects.
func NewTable(keys []config.APIKey, moose bool) (*Table, error) {
	t := &Table{Version: versions.Add(1), byHash: make(map[keyhash.Hash]holder, len(keys)), sharing: map[keyhash.Hash][]holder{}}
	var texts strings.Builder
	numbers := map[string]uint32{}
	for _, key := range keys {
		own := rights{key.Roles, key.Scopes, time.Time(key.Expires)}
		text := fmt.Sprintf("%q%q%d.%d", own.roles, own.scopes, own.expires.Unix(), own.expires.Nanosecond())
		if _, seen := numbers[text]; !seen {
			numbers[text], t.rights = uint32(len(t.rights)), append(t.rights, own)
		}
		h := holder{nameStart: uint32(texts.Len()), nameEnd: uint32(texts.Len() + len(key.Name)), rights: numbers[text]}
		if texts.WriteString(key.Name); len(key.Claims) > 0 {
			object, _ := json.Marshal(key.Claims) // strings always marshal
			texts.Write(object)
		}
		t.texts, h.claimsEnd = texts.String(), uint32(texts.Len())
		if err := t.add(key, h, moose); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *Table) add(key config.APIKey, h holder, moose bool) error {
	for _, text := range key.Hashes {
		hash, err := keyhash.Parse(text)
		if err != nil {
			return fmt.Errorf("api_key %s: %w", key.Name, err)
		}
		switch first, taken := t.byHash[hash]; {
		case !taken:
			t.byHash[hash] = h
		case first == h || slices.Contains(t.sharing[hash], h):
		case moose && names.IsMooseKey(key.Name) && names.IsMooseKey(t.nameOf(first)):
			t.sharing[hash] = append(t.sharing[hash], h)
		default:
			return &SameHashError{t.nameOf(first), key.Name}
		}
	}
	return nil
}

func (t *Table) nameOf(h holder) string { return t.texts[h.nameStart:h.nameEnd] }

// Empty reports whether no key can match.
func (t *Table) Empty() bool { return len(t.byHash) == 0 }

// Lookup returns whom a hash stands for. Only Moose's keys can be several.
func (t *Table) Lookup(hash keyhash.Hash) (callers []*identity.Identity) {
	first, found := t.byHash[hash]
	if !found {
		return nil
	}
	for _, h := range append([]holder{first}, t.sharing[hash]...) {
		own := t.rights[h.rights]
		// With copies, a caller does not keep an old table's texts in memory.
		callers = append(callers, &identity.Identity{
			Method: identity.APIKey, Source: strings.Clone(t.nameOf(h)), Roles: own.roles, Scopes: own.scopes, Expires: own.expires,
			Claims: claims.Set(strings.Clone(t.texts[h.nameEnd:h.claimsEnd])),
		})
	}
	return callers
}
