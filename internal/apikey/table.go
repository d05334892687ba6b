// Package apikey owns checking API keys: the table of hashes, and the share of
// the CPU that hashing may take.
package apikey

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/identity"
	"github.com/authgate/authgate/internal/keyhash"
	"github.com/authgate/authgate/internal/names"
)

// Table finds callers by the hash of their key. It never changes.
type Table struct {
	// Version differs between any two tables of a process.
	Version uint64
	byHash  map[keyhash.Hash][]*identity.Identity
}

var versions atomic.Uint64

// NewTable indexes keys. With moose, the keys of its classes may share a hash,
// as they do in many projects.
func NewTable(keys []config.APIKey, moose bool) (*Table, error) {
	t := &Table{versions.Add(1), make(map[keyhash.Hash][]*identity.Identity, len(keys))}
	mayShare := func(name string) bool {
		return moose && (name == names.MooseIngest || name == names.MooseConsumption || name == names.MooseAdmin)
	}
	for _, key := range keys {
		id := &identity.Identity{Method: identity.APIKey, Source: key.Name, Roles: key.Roles, Scopes: key.Scopes, Expires: time.Time(key.Expires)}
		for _, text := range key.Hashes {
			hash, err := keyhash.Parse(text)
			if err != nil {
				return nil, fmt.Errorf("api_key %s: %w", key.Name, err)
			}
			holders := t.byHash[hash]
			if slices.Contains(holders, id) {
				continue
			}
			if len(holders) > 0 && (!mayShare(key.Name) || !mayShare(holders[0].Source)) {
				return nil, fmt.Errorf("%s and %s have the same hash, so their callers cannot be told apart: give each its own key", holders[0].Source, key.Name)
			}
			t.byHash[hash] = append(holders, id)
		}
	}
	return t, nil
}

// Empty reports whether no key can match.
func (t *Table) Empty() bool { return len(t.byHash) == 0 }

// Lookup returns whom a hash stands for. Only Moose's keys can be several.
func (t *Table) Lookup(hash keyhash.Hash) []*identity.Identity { return t.byHash[hash] }
