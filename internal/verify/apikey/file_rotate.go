package apikey

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/verify/apikey/tomledit"
)

// keptRetired is how long after its end a hash still gets key_expired for certain.
const keptRetired = 30 * 24 * time.Hour

// Rotation says how a key is replaced.
type Rotation struct {
	// Now is asked once the file is locked, so that waiting takes nothing from the grace.
	Now func() time.Time
	// Grace is how long the replaced hashes work. Zero also ends those retired earlier.
	Grace time.Duration
	// Expires and Prefix replace the key's own, unless they are zero.
	Expires time.Time
	Prefix  string
}

// Rotated is the outcome of a rotation.
type Rotated struct {
	Key  string
	Hash keyhash.Hash
	// Expires is when the new key stops working, or zero.
	Expires time.Time
	// OldUntil is when the replaced hashes stop working.
	OldUntil time.Time
	// EarlierUntil is when the last hash of earlier rotations does, if that is still later.
	EarlierUntil time.Time
}

// NewKey makes a key that begins with prefix, if there is one.
func NewKey(prefix string) (string, keyhash.Hash, error) {
	key := keyhash.Generate()
	if prefix != "" {
		key = prefix + "_" + key
	}
	hash, err := keyhash.Of(key)
	return key, hash, err
}

// Rotate gives a name of the file a new key, and retires its hashes.
func Rotate(ctx context.Context, path, name string, r Rotation) (Rotated, error) {
	var done Rotated
	err := editFile(ctx, path, name, false, func(d *draft) (err error) {
		if d.key == nil {
			return errNoSuchKey(name)
		}
		done, err = r.apply(d)
		return err
	})
	if err != nil {
		return Rotated{}, err
	}
	return done, nil
}

func (r Rotation) apply(d *draft) (done Rotated, err error) {
	now, expires := r.Now().UTC(), time.Time(d.key.Expires).UTC()
	if done.Expires = cmp.Or(r.Expires, expires).UTC(); !done.Expires.IsZero() && !done.Expires.After(now) {
		return done, fmt.Errorf("[keys.%s] expired at %s, and so would its new key: give it a new end with --expires", d.key.Name, done.Expires.Format(time.RFC3339))
	}
	if done.Key, done.Hash, err = NewKey(cmp.Or(r.Prefix, d.key.Prefix)); err != nil {
		return done, err
	}
	if r.Prefix != "" {
		d.key.Prefix = r.Prefix
		d.text.Set(tomledit.String(r.Prefix), "prefix")
	}
	if !r.Expires.IsZero() {
		d.key.Expires = config.Time(r.Expires)
		d.text.Set(tomledit.Time(r.Expires), "expires")
	}
	// The old expires goes into each end, or a later one would bring old hashes back.
	end, earlier := earliest(now.Add(r.Grace).Truncate(time.Second), expires), d.key.Retired
	d.replaceHashes(done.Hash, end)
	done.OldUntil = earliest(end, done.Expires)
	limit := expires
	if r.Grace == 0 {
		limit = end
	}
	for _, old := range earlier {
		until := earliest(old.Until, limit)
		if now.Sub(until) > keptRetired {
			d.text.Delete("retired", old.Hash)
			continue
		}
		if d.key.Retired = append(d.key.Retired, Retired{old.Hash, until}); !until.Equal(old.Until) {
			d.text.Set(tomledit.Time(until), "retired", old.Hash)
		}
		if until = earliest(until, done.Expires); until.After(done.OldUntil) && until.After(done.EarlierUntil) {
			done.EarlierUntil = until.UTC()
		}
	}
	return done, nil
}

// replaceHashes leaves the key with one hash, and with its present ones as the retired.
func (d *draft) replaceHashes(next keyhash.Hash, end time.Time) {
	d.key.Retired = nil
	for _, text := range d.key.Hashes {
		hash, _ := keyhash.Parse(text) // the file has been checked
		// A list may have a hash twice, and a table may not.
		if old := (Retired{hash.String(), end}); !slices.Contains(d.key.Retired, old) {
			d.key.Retired = append(d.key.Retired, old)
			d.text.Set(tomledit.Time(end), "retired", old.Hash)
		}
	}
	d.key.Hashes = []string{next.String()}
	d.text.SetOnlyItem(tomledit.String(next.String()), "hashes")
}

// earliest takes a zero limit for none.
func earliest(moment, limit time.Time) time.Time {
	if !limit.IsZero() && limit.Before(moment) {
		return limit
	}
	return moment
}
