package apikey

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/verify/apikey/tomledit"
)

// draft is one key under an edit, which changes both its text and its meaning.
type draft struct {
	text *tomledit.Table
	// key is nil if the file has no such key, or is to have none.
	key *Entry
	// others counts the file's other keys.
	others int
}

func editFile(ctx context.Context, path, name string, create bool, edit func(*draft) error) error {
	if err := names.Check(name); err != nil {
		return err
	}
	return replaceFile(ctx, path, create, func(old []byte) ([]byte, error) { return edited(old, name, edit) })
}

// edited keeps the old bytes around the key as they are, but turns UTF-16 into
// UTF-8. It reads its result as a gateway will, and refuses one that means
// anything but the edit.
func edited(old []byte, name string, edit func(*draft) error) ([]byte, error) {
	text, err := textfile.Decode(old)
	if err != nil {
		return nil, err
	}
	reader := &parser{workers: runtime.GOMAXPROCS(0)}
	keys, err := reader.parse(text)
	if err != nil {
		return nil, err
	}
	if isUTF16 := bytes.IndexByte(old, 0) >= 0 || !utf8.Valid(old); !isUTF16 {
		text = string(old)
	}
	key, others := takeOut(keys, name)
	d := draft{tomledit.Open(text, "keys", name), key, len(others)}
	if err := edit(&d); err != nil {
		return nil, err
	}
	content := d.text.Bytes()
	if len(content) > maxFileSize {
		return nil, fmt.Errorf("it would grow past the %d bytes that a gateway reads: remove some keys", maxFileSize)
	}
	if text, err = textfile.Decode(content); err == nil {
		keys, err = reader.parse(text)
	}
	if err != nil {
		return nil, fmt.Errorf("the file stays as it is, since this would break it: %w", err)
	}
	if key, rest := takeOut(keys, name); !sameKey(key, d.key) || !slices.EqualFunc(rest, others, sameKey) {
		return nil, errors.New("the file stays as it is, since this key cannot be changed safely as it is written: make it one [keys.<name>] table, or edit it by hand")
	}
	return content, nil
}

// takeOut parts sorted keys into a copy of the one of this name, or nil, and the others.
func takeOut(keys []*Entry, name string) (*Entry, []*Entry) {
	at, found := slices.BinarySearchFunc(keys, name, func(key *Entry, name string) int { return strings.Compare(key.Name, name) })
	if !found {
		return nil, keys
	}
	key := *keys[at]
	return &key, slices.Delete(keys, at, at+1)
}

// sameKey overlooks the zones of times, and the order of retired hashes.
func sameKey(a, b *Entry) bool {
	usual := func(e Entry) Entry {
		e.Expires = config.Time(time.Time(e.Expires).UTC())
		e.Retired = slices.SortedFunc(slices.Values(e.Retired), func(a, b Retired) int { return strings.Compare(a.Hash, b.Hash) })
		for i := range e.Retired {
			e.Retired[i].Until = e.Retired[i].Until.UTC()
		}
		return e
	}
	return a == b || a != nil && b != nil && reflect.DeepEqual(usual(*a), usual(*b))
}

func errNoSuchKey(name string) error {
	return fmt.Errorf("no key is called %s: check the name and the file; a key of the Caddyfile or of Moose is changed there", cmp.Or(names.Printable(name), "that"))
}
