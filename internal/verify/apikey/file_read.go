package apikey

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/BurntSushi/toml"

	"github.com/authgate/authgate/config"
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
func ReadFile(path string) ([]config.APIKey, Reading, error) {
	raw, err := textfile.ReadBytes(path, maxFileSize)
	if err != nil {
		return nil, Reading{}, err
	}
	keys, err := parseFile(path, raw)
	return keys, Reading{path, sha256.Sum256(raw), len(keys)}, err
}

func parseFile(path string, raw []byte) (keys []config.APIKey, err error) {
	text, err := textfile.Decode(raw)
	if err == nil {
		keys, err = parse(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

func parse(text string) ([]config.APIKey, error) {
	keys, err := readInParts(text)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(keys, func(a, b config.APIKey) int { return strings.Compare(a.Name, b.Name) })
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
func readInParts(text string) (keys []config.APIKey, err error) {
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

func readPart(text string) ([]config.APIKey, error) {
	entries, err := decodeEntries(text)
	if err != nil {
		return nil, err
	}
	keys := make([]config.APIKey, 0, len(entries))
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
	return entries, checkRepeats(meta.Keys())
}

// checkRepeats exists because the library lets a second list replace the first.
// When a [keys.<name>] line is lost, one key would get another's roles.
func checkRepeats(paths []toml.Key) error {
	seen := make(map[[3]string]struct{}, len(paths))
	for _, path := range paths {
		if len(path) != 3 && len(path) != 4 {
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

func readEntry(name string, entry any) (key config.APIKey, err error) {
	fields, ok := entry.(table)
	if !ok {
		return key, errors.New(`this is not a table: write the name in square brackets, and hashes = ["<hash>"] below it`)
	}
	key.Name = strings.Clone(name)
	for field, value := range fields {
		switch field {
		case "hashes":
			key.Hashes, err = readList(value)
		case "roles":
			key.Roles, err = readList(value)
		case "scopes":
			key.Scopes, err = readList(value)
		case "claims":
			if key.Claims, err = readClaims(value); err == nil {
				err = key.ValidateClaims()
			}
		case "expires":
			key.Expires, err = readTime(value)
		default:
			return key, fmt.Errorf("%s is unknown: the fields are hashes, roles, scopes, claims and expires, and a name has no dots", brief(field))
		}
		if err != nil {
			return key, fmt.Errorf("%s: %w", field, err)
		}
	}
	if len(key.Hashes) == 0 {
		return key, errors.New(`there is no hash: add hashes = ["<hash>"], or remove the table`)
	}
	return key, nil
}

// claimHashes makes sure that a key stands for one caller only.
func claimHashes(key config.APIKey, owners map[keyhash.Hash]string) error {
	for i, text := range key.Hashes {
		hash, err := keyhash.Parse(text)
		if err != nil {
			return fmt.Errorf("hash %d: %w", i+1, err)
		}
		if owner, taken := owners[hash]; taken && owner != key.Name {
			return fmt.Errorf("hash %d is in [keys.%s] too: give each name a key of its own", i+1, owner)
		}
		owners[hash] = key.Name
	}
	return nil
}

var errList = errors.New(`write a list of texts in quotes, none of them empty, such as ["a", "b"]`)

func readList(value any) ([]string, error) {
	items, ok := value.([]any)
	if !ok {
		return nil, errList
	}
	texts := make([]string, len(items))
	for i, item := range items {
		text, _ := item.(string)
		// A copy, or the whole file would stay in memory.
		if texts[i] = strings.Clone(strings.TrimSpace(text)); texts[i] == "" {
			return nil, errList
		}
	}
	return texts, nil
}

func readClaims(value any) (map[string]config.Claim, error) {
	fields, ok := value.(table)
	if !ok {
		return nil, errors.New(`write a table, such as { tenant = "acme" }`)
	}
	claims := make(map[string]config.Claim, len(fields))
	for name, value := range fields {
		_, isList := value.([]any)
		if !isList {
			value = []any{value}
		}
		values, err := readList(value)
		if err != nil {
			return nil, fmt.Errorf(`%s: write a text in quotes, also for a number, or a list of such; none may be empty, and a name with a dot needs quotes`, brief(name))
		}
		claims[name] = config.Claim{Values: values, List: isList}
	}
	return claims, nil
}

func readTime(value any) (moment config.Time, err error) {
	text, _ := value.(string)
	if parsed, ok := value.(time.Time); ok {
		// The library marks values without a zone by these names, and gives them the machine's.
		switch parsed.Location().String() {
		case "date-local":
			text = parsed.Format(time.DateOnly)
		case "datetime-local", "time-local":
			return moment, errors.New("the time has no zone: write it like 2030-01-31T12:00:00Z, or give a date alone")
		default:
			text = parsed.Format(time.RFC3339Nano)
		}
	}
	err = moment.UnmarshalText([]byte(strings.TrimSpace(text)))
	return moment, err
}

// brief quotes a word, cut short in case it is a key in the wrong place.
func brief(word string) string {
	if letters := []rune(word); len(letters) > 19 {
		word = string(letters[:8]) + "…"
	}
	return fmt.Sprintf("%q", word)
}
