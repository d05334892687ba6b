package apikey

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
)

// Entry is a key with what only the keys file can say of it.
type Entry struct {
	config.APIKey
	// Retired are the hashes that a rotation has replaced.
	Retired []Retired
	// Prefix begins the keys that a rotation makes.
	Prefix string
}

// Retired is a hash that works for a while longer, and is then known as expired.
type Retired struct {
	Hash  string
	Until time.Time
}

// ends yields each hash with the time at which it stops working, or zero.
func (e *Entry) ends(yield func(string, time.Time) bool) {
	expires := time.Time(e.Expires)
	for _, hash := range e.Hashes {
		if !yield(hash, expires) {
			return
		}
	}
	for _, old := range e.Retired {
		if !expires.IsZero() && expires.Before(old.Until) {
			old.Until = expires
		}
		if !yield(old.Hash, old.Until) {
			return
		}
	}
}

func readEntry(name string, entry any) (key Entry, err error) {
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
			key.Claims, err = readClaims(value)
		case "expires":
			key.Expires, err = readTime(value)
		case "from_ip":
			key.FromIP, err = readList(value)
		case "rate_limit":
			key.RateLimits, err = readLimits(value)
		case "note":
			key.Note, err = readText(value)
		case "prefix":
			if key.Prefix, err = readText(value); err == nil {
				err = keyhash.CheckPrefix(key.Prefix)
			}
		case "retired":
			key.Retired, err = readRetired(value)
		default:
			return key, fmt.Errorf("%s is unknown: the fields are hashes, roles, scopes, claims, expires, from_ip, rate_limit, note, prefix and retired, and a name has no dots", brief(field))
		}
		if err != nil {
			return key, fmt.Errorf("%s: %w", field, err)
		}
	}
	if len(key.Hashes) == 0 {
		return key, errors.New(`there is no hash: add hashes = ["<hash>"], or remove the table`)
	}
	return key, key.ValidateTerms()
}

func readText(value any) (string, error) {
	text, ok := value.(string)
	if !ok {
		return "", errors.New("write a text in quotes")
	}
	return text, nil
}

// readLimits takes one limit or a list, each in the form that it has in JSON.
func readLimits(value any) (limits []config.Limit, err error) {
	text, _ := json.Marshal(value) // what does not marshal fails below
	if !strings.HasPrefix(string(text), "[") {
		text = fmt.Appendf(nil, "[%s]", text)
	}
	if err = json.Unmarshal(text, &limits); err != nil || len(limits) == 0 {
		if _, field, unknown := strings.Cut(fmt.Sprint(err), "unknown field "); unknown {
			return nil, fmt.Errorf("%s is unknown: the fields are rate, shared and status", brief(strings.Trim(field, `"`)))
		}
		return nil, errors.New(`write a rate in quotes such as "600/m", a table such as { rate = "100000/d", shared = true, status = 503 }, or a list of those`)
	}
	return limits, nil
}

func readRetired(value any) (retired []Retired, err error) {
	ends, ok := value.(table)
	if !ok {
		return nil, errors.New(`write a table of hashes and their ends, such as { "<hash>" = 2030-01-31T12:00:00Z }`)
	}
	for _, hash := range slices.Sorted(maps.Keys(ends)) {
		until, err := readTime(ends[hash])
		if err != nil {
			return nil, err
		}
		retired = append(retired, Retired{strings.Clone(hash), time.Time(until)})
	}
	return retired, nil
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
