package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/verify/lastuse"
)

// KeyList is the answer to GET KeysPath.
type KeyList struct {
	// Keys are sorted by name.
	Keys []Key `json:"keys"`
	// Now is the server's time.
	Now time.Time `json:"now"`
	// CountedSince is the time from which all uses are known.
	CountedSince time.Time `json:"counted_since"`
	// Stored is false if a gateway has no store, so that a restart forgets its uses.
	Stored bool `json:"stored"`
	// BrokenFiles are keys files whose latest content is not in force.
	BrokenFiles []string `json:"broken_files,omitempty"`
}

// Key is one hash of an API key.
type Key struct {
	Name string `json:"name"`
	// Hash is the first digits of the hash.
	Hash    string    `json:"hash"`
	Roles   []string  `json:"roles,omitempty"`
	Scopes  []string  `json:"scopes,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	// Retired is set for a hash that a rotation has replaced.
	Retired  bool      `json:"retired,omitempty"`
	Note     string    `json:"note,omitempty"`
	LastUsed time.Time `json:"last_used,omitzero"`
}

const shownOfHash = 8

// keys answers GET KeysPath. A key that several gateways have stands once, with its latest use.
func (a *api) keys(w http.ResponseWriter, r *http.Request) error {
	type named struct {
		name string
		hash keyhash.Hash
	}
	list := KeyList{Keys: []Key{}, Now: a.gateways[0].Now().UTC(), Stored: true}
	rows, read := map[named]int{}, map[*lastuse.Log]lastuse.Uses{}
	for _, g := range a.gateways {
		if file := g.Keys.BrokenFile(); file != "" && !slices.Contains(list.BrokenFiles, file) {
			list.BrokenFiles = append(list.BrokenFiles, file)
		}
		table := g.Keys.Table()
		if table.Empty() && len(a.gateways) > 1 {
			continue
		}
		uses, known := read[g.LastUse]
		if !known {
			var err error
			if uses, err = g.LastUse.Read(r.Context()); err != nil {
				return err
			}
			read[g.LastUse] = uses
		}
		list.CountedSince, list.Stored = later(list.CountedSince, uses.Since), list.Stored && uses.Stored
		for hash := range table.Hashes() {
			for _, h := range table.Lookup(hash) {
				at, listed := rows[named{h.Source, hash}]
				if !listed {
					at, rows[named{h.Source, hash}] = len(list.Keys), len(list.Keys)
					list.Keys = append(list.Keys, Key{Name: h.Source, Hash: hash.String()[:shownOfHash], Roles: h.Roles, Scopes: h.Scopes, Expires: h.Expires.UTC(), Retired: h.Retired, Note: h.Note})
				}
				list.Keys[at].LastUsed = later(list.Keys[at].LastUsed, uses.Of(hash))
			}
		}
	}
	slices.SortFunc(list.Keys, func(a, b Key) int { return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.Hash, b.Hash)) })
	reply(w, http.StatusOK, list)
	return nil
}
