// Package jsonset owns setting fields in a body of JSON events: an object, an
// array of objects, or one of those on each line. All else keeps its bytes, but
// for white space between values.
package jsonset

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/authgate/authgate/internal/base/claims"
)

// Fields is a set of dotted paths, of which none leads into another.
type Fields struct{ root field }

// field is a step of some paths.
type field struct {
	name, folded string
	// lead is the name in quotes, and a colon.
	lead string
	// value numbers the path that ends here, if the field has no members.
	value   int
	members []*field
}

// New numbers the paths in their order.
func New(paths []string) *Fields {
	fields := new(Fields)
	for i, path := range paths {
		at := &fields.root
		for name := range strings.SplitSeq(path, ".") {
			known := slices.IndexFunc(at.members, func(f *field) bool { return f.name == name })
			if known < 0 {
				known = len(at.members)
				at.members = append(at.members, &field{name: name, folded: fold(name), lead: claims.Quote(name) + ":", value: i})
			}
			at = at.members[known]
		}
	}
	return fields
}

// find returns the field that some reader would take a key for. Elasticsearch
// and others read a key with dots as a path.
func (f *field) find(quoted []byte) (found *field, direct bool) {
	key := quoted[1 : len(quoted)-1]
	if !isPlain(key) {
		var decoded string
		_ = json.Unmarshal(quoted, &decoded) // the scanner has checked it
		key = []byte(fold(decoded))
	}
	for direct = true; ; direct = false {
		name, rest, more := bytes.Cut(key, []byte("."))
		if f, key = f.member(name), rest; f == nil || !more {
			return f, direct
		}
	}
}

func (f *field) member(name []byte) *field {
	for _, member := range f.members {
		if len(name) == len(member.folded) && strings.EqualFold(string(name), member.folded) {
			return member
		}
	}
	return nil
}

func isPlain(key []byte) bool {
	for _, c := range key {
		if c == '\\' || c >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// fold gives one spelling for all cases. Readers in C end a name at NUL, and
// some skip half of a surrogate pair.
func fold(name string) string {
	name, _, _ = strings.Cut(name, "\x00")
	return strings.Map(func(c rune) rune {
		if c == utf8.RuneError {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(c))
	}, name)
}

// hasValue reports whether anything is set at or below the field.
func (f *field) hasValue(values []string) bool {
	if f.members == nil {
		return values[f.value] != ""
	}
	return slices.ContainsFunc(f.members, func(member *field) bool { return member.hasValue(values) })
}
