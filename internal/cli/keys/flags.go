// Package keys owns what "caddy authgate keys add", "rotate" and "remove" make of
// their flags, and how the outcome is shown.
package keys

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/verify/apikey"
)

// Flags are as they were typed. No error repeats one, which may be a key in the wrong place.
type Flags struct {
	File, Expires, Prefix string
	// These are for Add.
	Roles, Scopes, Claims, FromIP, RateLimits []string
	Note                                      string
	// Grace is for Rotate.
	Grace string
}

// entry returns a key that lacks only its hash.
func (f *Flags) entry(name string, now time.Time) (apikey.Entry, error) {
	key := apikey.Entry{APIKey: config.APIKey{Name: name, Note: f.Note}}
	var errs [8]error
	key.Prefix, errs[0] = f.prefix()
	key.Expires, errs[1] = f.expires(now)
	key.Roles, errs[2] = values("role", f.Roles)
	key.Scopes, errs[3] = f.scopes()
	key.Claims, errs[4] = f.claims()
	key.FromIP, errs[5] = values("from-ip", f.FromIP)
	key.RateLimits, errs[6] = f.limits()
	errs[7] = checkUTF8("note", f.Note)
	return key, cmp.Or(cmp.Or(errs[:]...), checkTerms(key.APIKey))
}

// checkTerms checks each term alone, to name its flag.
func checkTerms(key config.APIKey) error {
	for _, term := range []struct {
		flag  string
		alone config.APIKey
	}{
		{"claim", config.APIKey{Claims: key.Claims}},
		{"from-ip", config.APIKey{FromIP: key.FromIP}},
		{"rate-limit", config.APIKey{RateLimits: key.RateLimits}},
		{"note", config.APIKey{Note: key.Note}},
	} {
		if err := term.alone.ValidateTerms(); err != nil {
			return fmt.Errorf("--%s: %w", term.flag, cmp.Or(errors.Unwrap(err), err))
		}
	}
	return nil
}

func (f *Flags) prefix() (string, error) {
	prefix := strings.TrimSuffix(f.Prefix, "_")
	if err := keyhash.CheckPrefix(prefix); err != nil && f.Prefix != "" {
		return "", fmt.Errorf("--prefix: %w", err)
	}
	return prefix, nil
}

func (f *Flags) expires(now time.Time) (end config.Time, _ error) {
	var lifetime config.Duration
	switch {
	case f.Expires == "":
		return end, nil
	case lifetime.UnmarshalText([]byte(f.Expires)) == nil:
		end = config.Time(now.Add(time.Duration(lifetime)).Truncate(time.Second))
	case end.UnmarshalText([]byte(f.Expires)) != nil:
		return end, errors.New("--expires: write a date such as 2030-01-31, a time with its zone such as 2030-01-31T12:00:00Z, or a duration such as 90d")
	}
	moment := time.Time(end).UTC()
	if !moment.After(now) {
		return end, fmt.Errorf("--expires: %s is in the past, so the key would never work: give a later time", moment.Format(time.RFC3339))
	}
	return config.Time(moment), nil
}

func (f *Flags) scopes() ([]string, error) {
	scopes, err := values("scope", f.Scopes)
	if !names.FitsScope(strings.Join(scopes, "")) {
		return nil, errors.New("--scope: a scope has no spaces, quotes or backslashes: give each a --scope of its own")
	}
	return scopes, err
}

func (f *Flags) claims() (map[string]config.Claim, error) {
	pairs, err := values("claim", f.Claims)
	if pairs == nil {
		return nil, err
	}
	claims := map[string]config.Claim{}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if name, value = strings.TrimSpace(name), strings.TrimSpace(value); name == "" || value == "" {
			return nil, errors.New("--claim: write a name and a value, such as tenant=acme")
		}
		all := append(claims[name].Values, value)
		claims[name] = config.Claim{Values: all, List: len(all) > 1}
	}
	return claims, nil
}

func (f *Flags) limits() (limits []config.Limit, _ error) {
	for _, text := range f.RateLimits {
		var limit config.Limit
		if err := limit.Rate.UnmarshalText([]byte(text)); err != nil {
			return nil, fmt.Errorf("--rate-limit: %w", err)
		}
		limits = append(limits, limit)
	}
	return limits, nil
}

// values drops the spaces around each, as reading the file does.
func values(flag string, given []string) (texts []string, _ error) {
	for _, text := range given {
		if text = strings.TrimSpace(text); text == "" {
			return nil, fmt.Errorf("--%s is empty: give it a value, or leave it out", flag)
		}
		if err := checkUTF8(flag, text); err != nil {
			return nil, err
		}
		texts = append(texts, text)
	}
	return texts, nil
}

func checkUTF8(flag, text string) error {
	if !utf8.ValidString(text) {
		return fmt.Errorf("--%s is not UTF-8: convert it", flag)
	}
	return nil
}
