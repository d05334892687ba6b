// Package claims owns reading JSON by claim path. The JSON stays text, which is
// small in a cache and keeps every digit of a number.
package claims

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// maxDepth is how deep claims may be nested.
const maxDepth = 32

// Ours is the claim in which the gateway keeps its own notes.
const Ours = "authgate"

var reserved = []string{
	"iss", "sub", "aud", "exp", "nbf", "iat", "jti",
	"sid", "client_id", "client_user_id", "client_user_email", "scope", "scp", "roles", "cnf", "act", "azp", Ours,
}

// Reserved reports whether a claim is registered or set by the gateway. Some
// decoders ignore letter case, so it does too.
func Reserved(name string) bool {
	return slices.ContainsFunc(reserved, func(ours string) bool { return strings.EqualFold(ours, name) })
}

// ErrNoObject is the error of text that is other JSON, or none.
var ErrNoObject = errors.New("it is not a JSON object")

// Set is a valid JSON object, or empty.
type Set string

// Parse checks that text is a JSON object within the limits.
func Parse(text string) (Set, error) {
	if !utf8.ValidString(text) {
		return "", errors.New("it is not UTF-8")
	}
	return ParseBytes(text)
}

// ParseBytes is Parse for a caller that checks the UTF-8 of what it uses.
func ParseBytes(text string) (Set, error) {
	// The depth comes first, because validation recurses.
	if tooDeep(text) {
		return "", errors.New("it is nested more than 32 deep")
	}
	if !gjson.Valid(text) || !gjson.Parse(text).IsObject() {
		return "", ErrNoObject
	}
	return Set(text), nil
}

func tooDeep(text string) bool {
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			if depth++; depth > maxDepth {
				return true
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	return false
}

// Each visits the top-level claims in order.
func (s Set) Each(visit func(name string, value Value)) {
	gjson.Parse(string(s)).ForEach(func(name, value gjson.Result) bool {
		visit(name.Str, Value{value})
		return true
	})
}

// Get finds a claim by its dotted path. At each level the longest literal key
// wins, and of a key that stands twice, the last.
func (s Set) Get(path string) Value { return Value{find(gjson.Parse(string(s)), path)} }

// Member is Get for one name at the top, dots and all.
func (s Set) Member(name string) Value { return Value{member(gjson.Parse(string(s)), name)} }

// Keep returns the claims that Get could reach by one of the paths.
func (s Set) Keep(paths []string) Set {
	if len(paths) == 0 {
		return ""
	}
	var kept Builder
	kept.Copy(s, func(name string) bool {
		return slices.ContainsFunc(paths, func(path string) bool {
			rest, begins := strings.CutPrefix(path, name)
			return begins && (rest == "" || rest[0] == '.')
		})
	})
	return kept.Set()
}

func find(object gjson.Result, path string) gjson.Result {
	if !object.IsObject() {
		return gjson.Result{}
	}
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end], '.') {
		found := member(object, path[:end])
		if end < len(path) {
			found = find(found, path[end+1:])
		}
		if found.Exists() {
			return found
		}
	}
	return gjson.Result{}
}

func member(object gjson.Result, name string) (last gjson.Result) {
	// Most names that are asked for are absent, and a search is quicker than a walk.
	if !strings.Contains(object.Raw, name) && !strings.Contains(object.Raw, `\`) {
		return last
	}
	object.ForEach(func(key, value gjson.Result) bool {
		if key.Str == name {
			last = value
		}
		return true
	})
	return last
}
