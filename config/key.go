package config

import (
	"cmp"
	"errors"
	"slices"
	"unicode/utf8"

	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/networks"
)

// APIKey is one named caller that proves itself with a key.
type APIKey struct {
	// Name is the caller's source name, for Allow and for the upstream.
	Name string `json:"name"`

	// Hashes are PBKDF2 hashes in hex, as "caddy authgate keygen" prints them.
	// Several let a key be replaced without a gap.
	Hashes []string `json:"hashes"`

	// Roles are granted to whoever holds the key.
	Roles []string `json:"roles,omitempty"`

	// Scopes are granted to whoever holds the key.
	Scopes []string `json:"scopes,omitempty"`

	// Claims are read by rules, headers and pins as a JWT's are.
	Claims map[string]Claim `json:"claims,omitempty"`

	// Expires is when the key stops working. Default: never.
	Expires Time `json:"expires,omitzero"`

	// FromIP lists the addresses and CIDR ranges from which the key works.
	// Default: all.
	FromIP []string `json:"from_ip,omitempty"`

	// RateLimits hold over all routes together. They take no Per.
	RateLimits []Limit `json:"rate_limits,omitempty"`

	// Note is for people, and shown by "caddy authgate keys list".
	Note string `json:"note,omitempty"`
}

const longestNote = 500

func (k APIKey) place(i int) loaderr.Place { return top.Item("api_key", i, names.Printable(k.Name)) }

func (k APIKey) validate(at loaderr.Place) error {
	return cmp.Or(
		at.Wrap(validateHashes(k.Hashes)),
		at.Option("roles").Wrap(validateValues(k.Roles)),
		at.Option("scopes").Wrap(validateScopes(k.Scopes)),
		k.validateTerms(at),
	)
}

// ValidateTerms is the check that [Gateway.Validate] makes of the key's claims,
// addresses, limits and note.
func (k APIKey) ValidateTerms() error { return k.validateTerms(loaderr.Place{}) }

func (k APIKey) validateTerms(at loaderr.Place) error {
	if utf8.RuneCountInString(k.Note) > longestNote {
		return at.Option("note").Errorf("write %d characters at most", longestNote)
	}
	if err := k.validateClaims(); err != nil {
		return at.Option("claim").Wrap(err)
	}
	if _, err := networks.Parse(k.FromIP); err != nil {
		if slices.ContainsFunc(k.FromIP, hasPlaceholder) {
			err = validateValues(k.FromIP)
		}
		return at.Option("from_ip").Wrap(err)
	}
	return validateLimits(k.RateLimits, at, func(path string) error {
		if path != "" {
			return errors.New("a key's limit counts that key alone: put a limit with per on a route")
		}
		return nil
	})
}
