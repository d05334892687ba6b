// Package params owns which parameter names count as the same to some upstream,
// and finds and removes them in queries, forms and cookies.
package params

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// Name is a parameter's name as a path, folded: filter[Tenant] is filter, tenant.
type Name []string

// NewName reads a name from a config.
func NewName(text string) Name {
	if path := pathOf(headername.Fold(text)); len(path) > 0 {
		return path
	}
	return Name{text}
}

func pathOf(name string) []string {
	return strings.FieldsFunc(name, func(c rune) bool { return c == '[' || c == ']' })
}

// overlaps reports whether one path leads into the other, as db[] does into db.
func (n Name) overlaps(path []string) bool {
	shared := min(len(n), len(path))
	return shared > 0 && slices.EqualFunc(path[:shared], n[:shared], headername.Is)
}

// Names is a set of names.
type Names []Name

// Has reports whether some upstream would take a name, as it was sent, for one of these.
func (names Names) Has(sent string) bool {
	if !slices.ContainsFunc(names, func(n Name) bool { return len(n[0]) <= len(sent) }) {
		return false
	}
	base := strings.TrimSuffix(strings.TrimSuffix(sent, "[]"), "%5B%5D")
	if isPlain(base) {
		return slices.ContainsFunc(names, func(n Name) bool { return headername.Is(base, n[0]) })
	}
	decoded := strings.Map(foldToASCII, upstream.Decode(decodeWide(strings.ReplaceAll(sent, "+", " "))))
	// PHP ends a name at NUL, and some servers end the query at #.
	if end := strings.IndexAny(decoded, "\x00#"); end >= 0 && names.hasDecoded(decoded[:end]) {
		return true
	}
	return names.hasDecoded(decoded)
}

func (names Names) hasDecoded(name string) bool {
	name = strings.TrimLeftFunc(name, func(c rune) bool { return isBlank(c) || c == '?' })
	trimmed := pathOf(name)
	for i := range trimmed {
		trimmed[i] = strings.TrimFunc(trimmed[i], isBlank)
	}
	// PHP reads a space as "_", and so a bracket that is never closed.
	name = strings.ReplaceAll(name, " ", "_")
	spaced, unclosed := pathOf(name), []string{strings.ReplaceAll(name, "[", "_")}
	return slices.ContainsFunc(names, func(n Name) bool { return n.overlaps(trimmed) || n.overlaps(spaced) || n.overlaps(unclosed) })
}

func isBlank(c rune) bool { return unicode.IsSpace(c) || c == '\ufeff' }

func isPlain(name string) bool {
	for i := range len(name) {
		if c := name[i]; c <= '+' || c > 'z' || c == '?' || c == '[' || c == ']' {
			return false
		}
	}
	return true
}

var wideEscape = regexp.MustCompile(`%[uU][0-9a-fA-F]{4}`)

// decodeWide undoes the %u0041 that ASP.NET reads.
func decodeWide(text string) string {
	if !strings.Contains(text, "%u") && !strings.Contains(text, "%U") {
		return text
	}
	return wideEscape.ReplaceAllStringFunc(text, func(escape string) string {
		code, _ := strconv.ParseUint(escape[2:], 16, 16) // the pattern has checked it
		return string(rune(code))
	})
}

// foldToASCII replaces the letters whose other case is an ASCII one, such as the Kelvin sign.
func foldToASCII(c rune) rune { return unicode.ToLower(unicode.ToUpper(c)) }
