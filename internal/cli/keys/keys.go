package keys

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/cli/terminal"
	"github.com/authgate/authgate/internal/verify/apikey"
)

const (
	applied   = "A gateway that has this file as its api_keys_file applies that within 2 s.\n"
	shownOnce = "\nThe key is shown only this once. The caller sends it as \"Authorization: Bearer <key>\".\n"
)

// Added is a new key.
type Added struct {
	Name    string    `json:"name"`
	Key     string    `json:"key"`
	Hash    string    `json:"hash"`
	File    string    `json:"file"`
	Expires time.Time `json:"expires,omitzero"`
}

// Add makes a key and puts its hash in the file.
func Add(ctx context.Context, name string, f *Flags, now time.Time) (Added, error) {
	entry, err := f.entry(name, now)
	if err != nil {
		return Added{}, err
	}
	key, hash, err := apikey.NewKey(entry.Prefix)
	if err != nil {
		return Added{}, err
	}
	entry.Hashes = []string{hash.String()}
	if err := apikey.Add(ctx, f.File, entry); err != nil {
		return Added{}, err
	}
	return Added{name, key, hash.String(), f.File, time.Time(entry.Expires)}, nil
}

// Text shows the key.
func (a Added) Text() string {
	return a.head() + fmt.Sprintf("Added [keys.%s] to %s.\n", a.Name, terminal.Printable(a.File)) + applied + shownOnce
}

func (a Added) head() string {
	text := "Key:  " + a.Key + "\nHash: " + a.Hash + "\n"
	if !a.Expires.IsZero() {
		text += "Ends: " + a.Expires.Format(time.RFC3339) + "\n"
	}
	return text + "\n"
}

// Rotated is a key that has replaced another.
type Rotated struct {
	Added
	OldExpires time.Time `json:"old_expires"`
	// EarlierExpires is set if a key of an earlier rotation outlasts the old one.
	EarlierExpires time.Time `json:"earlier_expires,omitzero"`

	oldWorks bool
}

// Rotate makes a new key for a name of the file.
func Rotate(ctx context.Context, name string, f *Flags, now func() time.Time) (Rotated, error) {
	var grace config.Duration
	if err := grace.UnmarshalText([]byte(f.Grace)); err != nil {
		return Rotated{}, fmt.Errorf("--grace: %w", err)
	}
	prefix, badPrefix := f.prefix()
	expires, badExpires := f.expires(now())
	if err := cmp.Or(badPrefix, badExpires); err != nil {
		return Rotated{}, err
	}
	done, err := apikey.Rotate(ctx, f.File, name, apikey.Rotation{Now: now, Grace: time.Duration(grace), Expires: time.Time(expires), Prefix: prefix})
	if err != nil {
		return Rotated{}, err
	}
	return Rotated{Added{name, done.Key, done.Hash.String(), f.File, done.Expires}, done.OldUntil, done.EarlierUntil, done.OldUntil.After(now())}, nil
}

// Text shows the key, and says what becomes of the old one.
func (r Rotated) Text() string {
	old := "The old key has ended.\n"
	if r.oldWorks {
		old = "The old key works until " + r.OldExpires.Format(time.RFC3339) + ".\n"
	}
	if !r.EarlierExpires.IsZero() {
		old += "A key from before an earlier rotation works until " + r.EarlierExpires.Format(time.RFC3339) + ".\n"
	}
	return r.head() + fmt.Sprintf("Rotated [keys.%s] in %s. ", r.Name, terminal.Printable(r.File)) + old + applied + shownOnce
}

// Removed is a key that the file no longer has.
type Removed struct {
	Name string `json:"name"`
	File string `json:"file"`
}

// Remove takes a name out of the file.
func Remove(ctx context.Context, name, file string) (Removed, error) {
	return Removed{name, file}, apikey.Remove(ctx, file, name)
}

// Text says what is gone.
func (r Removed) Text() string {
	return fmt.Sprintf("Removed [keys.%s] from %s, with all its hashes.\n", r.Name, terminal.Printable(r.File)) + applied
}
