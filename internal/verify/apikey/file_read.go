package apikey

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/BurntSushi/toml"
	"golang.org/x/sync/errgroup"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	maxFileSize = 128 << 20
	// keysInPart is an average.
	keysInPart = 32
)

// table is decoded by hand: that is faster than reflection, and refuses fields
// that differ only in letter case.
type table = map[string]any

// Reading says which content of a file was read, without holding on to it.
type Reading struct {
	path   string
	digest [sha256.Size]byte
	keys   int
}

// ReadFile returns a file's keys, sorted by name. Its errors name the file.
func ReadFile(path string) ([]*Entry, Reading, error) {
	raw, err := textfile.ReadBytes(path, maxFileSize)
	if err != nil {
		return nil, Reading{}, err
	}
	keys, err := parseFile(path, raw)
	return keys, Reading{path, sha256.Sum256(raw), len(keys)}, err
}

func parseFile(path string, raw []byte) (keys []*Entry, err error) {
	text, err := textfile.Decode(raw)
	if err == nil {
		keys, err = parse(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

// parse uses one core, and leaves the others to requests.
func parse(text string) ([]*Entry, error) {
	return (&parser{workers: 1}).parse(text)
}

// parser remembers the parts that it has read, so a text that differs in one
// key costs little more.
type parser struct {
	workers int
	// known has the keys of each part, by its text.
	known sync.Map
}

// parse returns keys that it keeps, so they must not be changed.
func (p *parser) parse(text string) ([]*Entry, error) {
	keys, err := p.readInParts(text)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(keys, func(a, b *Entry) int { return strings.Compare(a.Name, b.Name) })
	owners := make(map[keyhash.Hash]string, len(keys))
	for i, key := range keys {
		if i > 0 && keys[i-1].Name == key.Name {
			return nil, fmt.Errorf("[keys.%s] is defined twice: remove one", key.Name)
		}
		if err := claimHashes(key, owners); err != nil {
			return nil, fmt.Errorf("[keys.%s]: %w", key.Name, err)
		}
	}
	return keys, nil
}

// readInParts cuts text between tables, as the library is much faster on many
// small documents than on one large one.
func (p *parser) readInParts(text string) ([]*Entry, error) {
	parts := cutInParts(text)
	keys := make([][]*Entry, len(parts))
	var readers errgroup.Group
	for first := range p.workers {
		readers.Go(func() (err error) {
			for i := first; i < len(parts) && err == nil; i += p.workers {
				keys[i], err = p.readOnce(parts[i])
			}
			return err
		})
	}
	if readers.Wait() != nil {
		// A cut may have hit a string of several lines, or parted a key from its claims.
		return readPart(text)
	}
	return slices.Concat(keys...), nil
}

func (p *parser) readOnce(part string) ([]*Entry, error) {
	if keys, ok := p.known.Load(part); ok {
		return keys.([]*Entry), nil
	}
	keys, err := readPart(part)
	if err == nil {
		p.known.Store(part, keys)
	}
	return keys, err
}

// cutInParts cuts before lines that open a key's table. It picks them by the name
// and not by the place, so that an edit leaves all other parts as they were.
func cutInParts(text string) (parts []string) {
	const opening = "\n[keys."
	for at := 0; ; {
		before, after, found := strings.Cut(text[at:], opening)
		if !found {
			return append(parts, text)
		}
		at += len(before) + 1
		if end := strings.IndexAny(after, ".]\n"); end >= 0 && after[end] == ']' && crc32.ChecksumIEEE([]byte(after[:end]))%keysInPart == 0 {
			parts, text, at = append(parts, text[:at]), text[at:], 0
		}
	}
}

func readPart(text string) (_ []*Entry, err error) {
	entries, ok := decodePlain(text)
	if !ok {
		if entries, err = decodeEntries(text); err != nil {
			return nil, err
		}
	}
	keys := make([]*Entry, 0, len(entries))
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		if err := names.Check(name); err != nil {
			return nil, fmt.Errorf("%s: %w", brief(name), err)
		}
		key, err := readEntry(name, entries[name])
		if err != nil {
			return nil, fmt.Errorf("[keys.%s]: %w", name, err)
		}
		keys = append(keys, &key)
	}
	return keys, nil
}

func decodeEntries(text string) (table, error) {
	if err := textfile.CheckTOMLNesting(text); err != nil {
		return nil, err
	}
	var file table
	meta, err := toml.Decode(text, &file)
	if err != nil {
		// DecodeTOML parses twice, so it is asked only for its wording, which has no secrets.
		if _, err := textfile.DecodeTOML(text, &file); err != nil {
			return nil, err
		}
		return nil, errors.New("this is not valid TOML")
	}
	for name := range file {
		if name != "keys" {
			return nil, fmt.Errorf("%s is unknown: write one [keys.<name>] table for each key", brief(name))
		}
	}
	entries, ok := file["keys"].(table)
	if !ok && len(file) > 0 {
		return nil, errors.New("keys is not a table: write one [keys.<name>] table for each key")
	}
	return entries, checkRepeats(&meta)
}

// checkRepeats exists because the library lets a second list replace the first.
// When a [keys.<name>] line is lost, one key would get another's roles.
func checkRepeats(meta *toml.MetaData) error {
	paths := meta.Keys()
	seen := make(map[[3]string]struct{}, len(paths))
	for _, path := range paths {
		if len(path) != 3 && len(path) != 4 {
			continue
		}
		// The tables in a list of limits have the same paths.
		if path[2] == "rate_limit" && (len(path) == 4 || meta.Type(path...) == "ArrayHash") {
			continue
		}
		var field [3]string
		copy(field[:], path[1:])
		if _, repeated := seen[field]; repeated {
			return fmt.Errorf("the key %s has %s twice: remove one, or add the [keys.<name>] line between them", brief(path[1]), brief(path[len(path)-1]))
		}
		seen[field] = struct{}{}
	}
	return nil
}

// claimHashes makes sure that a key stands for one caller only, and has one end.
func claimHashes(key *Entry, owners map[keyhash.Hash]string) error {
	n := 0
	for text := range key.ends {
		n++
		hash, err := keyhash.Parse(text)
		switch owner, taken := owners[hash]; {
		case err != nil:
			return fmt.Errorf("hash %d: %w", n, err)
		case taken && owner != key.Name:
			return fmt.Errorf("hash %d is in [keys.%s] too: give each name a key of its own", n, owner)
		case taken && n > len(key.Hashes):
			return errors.New("a retired hash stands twice, or in hashes too: remove one")
		}
		owners[hash] = key.Name
	}
	return nil
}

// brief quotes a word, cut short in case it is a key in the wrong place.
func brief(word string) string {
	if letters := []rune(word); len(letters) > 19 {
		word = string(letters[:8]) + "…"
	}
	return fmt.Sprintf("%q", word)
}
