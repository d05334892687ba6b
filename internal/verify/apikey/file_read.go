package apikey

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	maxFileSize = 128 << 20
	partSize    = 4 << 10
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
func ReadFile(path string) ([]Entry, Reading, error) {
	raw, err := textfile.ReadBytes(path, maxFileSize)
	if err != nil {
		return nil, Reading{}, err
	}
	keys, err := parseFile(path, raw)
	return keys, Reading{path, sha256.Sum256(raw), len(keys)}, err
}

func parseFile(path string, raw []byte) (keys []Entry, err error) {
	text, err := textfile.Decode(raw)
	if err == nil {
		keys, err = parse(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

func parse(text string) ([]Entry, error) {
	keys, err := readInParts(text)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(keys, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	owners := make(map[keyhash.Hash]string, len(keys))
	for i, key := range keys {
		if i > 0 && keys[i-1].Name == key.Name {
			return nil, fmt.Errorf("[keys.%s] is defined twice: remove one", key.Name)
		}
		if err := claimHashes(&keys[i], owners); err != nil {
			return nil, fmt.Errorf("[keys.%s]: %w", key.Name, err)
		}
	}
	return keys, nil
}

// readInParts cuts text between tables, as the library is much faster on many
// small documents than on one large one.
func readInParts(text string) (keys []Entry, err error) {
	for start, end := 0, 0; start < len(text); start = end {
		end = nextKey(text, min(start+partSize, len(text)))
		part, err := readPart(text[start:end])
		if err != nil {
			// The cut may have hit a string of several lines, or parted a key from its claims.
			return readPart(text)
		}
		keys = append(keys, part...)
	}
	return keys, nil
}

// nextKey finds the next line that opens a key's table.
func nextKey(text string, from int) int {
	for {
		before, after, found := strings.Cut(text[from:], "\n[keys.")
		if !found {
			return len(text)
		}
		from += len(before) + 1
		if name, _, _ := strings.Cut(after, "]"); !strings.Contains(name, ".") {
			return from
		}
	}
}

func readPart(text string) ([]Entry, error) {
	entries, err := decodeEntries(text)
	if err != nil {
		return nil, err
	}
	keys := make([]Entry, 0, len(entries))
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		if err := names.Check(name); err != nil {
			return nil, fmt.Errorf("%s: %w", brief(name), err)
		}
		key, err := readEntry(name, entries[name])
		if err != nil {
			return nil, fmt.Errorf("[keys.%s]: %w", name, err)
		}
		keys = append(keys, key)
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
