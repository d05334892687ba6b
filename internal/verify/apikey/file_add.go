package apikey

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/verify/apikey/tomledit"
)

// AddToFile is [Add] for a key that is only a name and a hash.
func AddToFile(path, name string, hash keyhash.Hash) error {
	return Add(context.Background(), path, Entry{APIKey: config.APIKey{Name: name, Hashes: []string{hash.String()}}})
}

// Add appends a key to the file, or creates the file with mode 0600.
func Add(ctx context.Context, path string, key Entry) error {
	return editFile(ctx, path, key.Name, true, func(d *draft) error {
		if d.key != nil {
			return fmt.Errorf("[keys.%s] exists: choose another name, or give it a new key with `caddy authgate keys rotate`", key.Name)
		}
		d.key = &key
		d.text.AddTable(key.fields())
		return nil
	})
}

// fields returns what a new key has, as readEntry reads it.
func (e *Entry) fields() (fields []tomledit.Field) {
	add := func(name string, given bool, value string) {
		if given {
			fields = append(fields, tomledit.Field{Name: name, Value: value})
		}
	}
	add("hashes", true, tomledit.Strings(e.Hashes))
	add("prefix", e.Prefix != "", tomledit.String(e.Prefix))
	add("roles", e.Roles != nil, tomledit.Strings(e.Roles))
	add("scopes", e.Scopes != nil, tomledit.Strings(e.Scopes))
	add("claims", e.Claims != nil, writeClaims(e.Claims))
	add("expires", !e.Expires.IsZero(), tomledit.Time(time.Time(e.Expires)))
	add("from_ip", e.FromIP != nil, tomledit.Strings(e.FromIP))
	add("rate_limit", e.RateLimits != nil, writeRates(e.RateLimits))
	add("note", e.Note != "", tomledit.String(e.Note))
	return fields
}

func writeClaims(claims map[string]config.Claim) string {
	var fields []tomledit.Field
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		claim := claims[name]
		value := tomledit.Strings(claim.Values)
		if len(claim.Values) == 1 && !claim.List {
			value = tomledit.String(claim.Values[0])
		}
		fields = append(fields, tomledit.Field{Name: name, Value: value})
	}
	return tomledit.Inline(fields...)
}

func writeRates(limits []config.Limit) string {
	rates := make([]string, len(limits))
	for i, limit := range limits {
		text, _ := limit.Rate.MarshalText() // never fails
		rates[i] = string(text)
		if count, unit, _ := strings.Cut(rates[i], "/1"); len(unit) == 1 {
			rates[i] = count + "/" + unit // 600/m, as people write it
		}
	}
	if len(rates) == 1 {
		return tomledit.String(rates[0])
	}
	return tomledit.Strings(rates)
}
