package config

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/authgate/authgate/internal/base/claims"
)

// Claim is the value of an API key's claim: a string, or a list of strings.
type Claim struct {
	Values []string
	// List makes a list of a single value too.
	List bool
}

var errClaim = errors.New(`write a text in quotes, or a list of such, as in "acme" or ["a", "b"]`)

// UnmarshalJSON reads a string or an array of strings.
func (c *Claim) UnmarshalJSON(data []byte) error {
	if c.List = data[0] == '['; !c.List {
		data = slices.Concat([]byte("["), data, []byte("]"))
	}
	if json.Unmarshal(data, &c.Values) != nil {
		return inField[Claim](errClaim)
	}
	return nil
}

// MarshalJSON writes a string or an array of strings.
func (c Claim) MarshalJSON() ([]byte, error) {
	if len(c.Values) == 1 && !c.List {
		return json.Marshal(c.Values[0])
	}
	return json.Marshal(c.Values)
}

func (k APIKey) validateClaims() error {
	for _, name := range slices.Sorted(maps.Keys(k.Claims)) {
		if err := k.Claims[name].Validate(name); err != nil {
			return err
		}
	}
	return nil
}

// Validate checks one claim of a key.
func (c Claim) Validate(name string) error {
	switch {
	case name == "exp" || name == "nbf":
		return errors.New("exp and nbf would not limit a key: use expires")
	case name == claims.Ours:
		return errors.New("the name " + claims.Ours + " is the gateway's own: choose another")
	case name == "" || hasPlaceholder(name):
		return errors.New("the name is empty or a placeholder: write it as plain text")
	case len(c.Values) == 0:
		return errClaim
	case c.Values[0] == "=" && len(c.Values) > 1:
		return errors.New("= would be one of the values: leave it out")
	}
	return validateValues(c.Values)
}
