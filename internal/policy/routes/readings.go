package routes

import (
	"slices"
	"strings"
	"unicode"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// A reading is a path as some server sees it: decoded segments, each after a
// NUL, which no accepted path holds.
const separator = "\x00"

// Past these bounds, a path was made to be misread.
const (
	maxReadings     = 64
	maxReadingBytes = 256 << 10
)

var (
	errDots = refusal.Ambiguous.Saying("The path has a dot segment or a NUL.").
		Because("servers resolve . and .. in different ways, however they are encoded; send the resolved path")
	errReadings = refusal.Ambiguous.Saying("The path can be read in too many ways.").
			Because("the path mixes too many encodings and separators; encode it once")
)

// rawQuirks are done before decoding, and so tell a separator from its escape.
var rawQuirks = []func(reading string) string{splitAtBackslashes, dropParams, endAtParams}

// commonQuirks are what well-known servers do to a path. None may change the
// route or a :name.
var commonQuirks = []func(reading string) string{
	func(r string) string { return strings.ReplaceAll(r, "/", separator) },
	splitAtBackslashes,
	mergeSlashes,
	dropParams,
	endAtParams,
	upstream.Decode,
	strings.NewReplacer("\xc0\xae", ".", "\xc0\xaf", "/", "\xc1\x9c", `\`, "%u002e", ".", "%u002E", ".").Replace,
	dropAuthority,
}

// rareQuirks change paths that are well-formed and usual, so they count only
// where they lead to a stricter route.
var rareQuirks = []func(reading string) string{
	func(r string) string { return before(r, "?#") },
	func(r string) string {
		return eachSegment(r, func(s string) string {
			return strings.TrimFunc(s, func(c rune) bool { return unicode.IsSpace(c) || unicode.IsControl(c) })
		})
	},
	// Windows drops the dots that end a name.
	func(r string) string {
		return eachSegment(r, func(s string) string { return strings.TrimRight(s, ".") })
	},
}

// matchEveryReading matches a path that servers may read in several ways.
func (t *Table) matchEveryReading(method, raw string) (Match, *refusal.Refusal) {
	if strings.Contains(upstream.Decode(raw), separator) {
		return Match{}, errDots
	}
	segmented := strings.ReplaceAll(raw, "/", separator)
	plain := t.match(method, upstream.Decode(segmented))
	readings, refused := closure(decodedAfter(nil, segmented, rawQuirks), commonQuirks)
	common := len(readings)
	if refused == nil {
		readings = decodedAfter(readings, before(segmented, "#"), rawQuirks)
		readings, refused = closure(readings, slices.Concat(commonQuirks, rareQuirks))
	}
	if refused != nil {
		return Match{}, refused
	}
	for i, reading := range readings {
		other := t.match(method, reading)
		if i < common && (!other.sameRoute(plain) || !other.sameParams(plain)) || other.mayBeStricterThan(plain) {
			return Match{}, misread(reading)
		}
	}
	// Some routers compare before they decode, so that %61 is not "a" to them.
	undecoded := t.match(method, upstream.DecodeWhere(segmented, needsEscape))
	switch {
	case !undecoded.mayBeStricterThan(plain):
		return plain, nil
	case plain.isOpen() && plain.Entry.Guards():
		return Match{}, errSpelling
	case plain.isOpen():
		undecoded.path = plain.path
		return undecoded, nil // an open route must match as written
	case undecoded.Entry != nil && undecoded.Entry.Fallback() && len(undecoded.Entry.pattern.Segments) == 0:
		return plain, nil // the class for all other paths, which is no stricter than none
	}
	return Match{}, misread(undecoded.path)
}

func misread(reading string) *refusal.Refusal {
	return refusal.Ambiguous.Saying("The path can be read in more than one way.").
		Because("an upstream could read the path as %.200q, which has another route or :name; send it without the extra encoding or separator",
			strings.ReplaceAll(reading, separator, "/"))
}

// decodedAfter adds to readings the path as it is decoded after any choice of
// the quirks.
func decodedAfter(readings []string, segmented string, quirks []func(string) string) []string {
	if len(quirks) == 0 {
		if reading := upstream.Decode(segmented); !slices.Contains(readings, reading) {
			return append(readings, reading)
		}
		return readings
	}
	readings = decodedAfter(readings, segmented, quirks[1:])
	if changed := quirks[0](segmented); changed != segmented {
		return decodedAfter(readings, changed, quirks[1:])
	}
	return readings
}

// closure adds all that quirks make of readings, in any order and number.
func closure(readings []string, quirks []func(string) string) ([]string, *refusal.Refusal) {
	for i := 0; i < len(readings); i++ {
		reading := readings[i]
		if hasDotSegment(reading) || strings.Contains(reading, "%00") {
			return nil, errDots
		}
		for _, quirk := range quirks {
			if next := quirk(reading); !slices.Contains(readings, next) {
				readings = append(readings, next)
			}
		}
		if len(readings) > maxReadings || len(readings) > 1 && len(readings)*len(readings[0]) > maxReadingBytes {
			return nil, errReadings
		}
	}
	return readings, nil
}

func hasDotSegment(reading string) bool {
	for segment := range strings.SplitSeq(reading, separator) {
		if segment == "." || segment == ".." {
			return true
		}
	}
	return false
}

func splitAtBackslashes(reading string) string { return strings.ReplaceAll(reading, `\`, separator) }

func dropParams(reading string) string { return eachSegment(reading, endAtParams) }

func endAtParams(reading string) string { return before(reading, ";") }

func mergeSlashes(reading string) string {
	for strings.Contains(reading, separator+separator) {
		reading = strings.ReplaceAll(reading, separator+separator, separator)
	}
	return reading
}

// dropAuthority reads "//host/path" as URL parsers do.
func dropAuthority(reading string) string {
	if !strings.HasPrefix(reading, separator+separator) {
		return reading
	}
	_, path, _ := strings.Cut(strings.TrimLeft(reading, separator), separator)
	return separator + path
}

func eachSegment(reading string, change func(string) string) string {
	segments := strings.Split(reading, separator)
	for i, segment := range segments {
		segments[i] = change(segment)
	}
	return strings.Join(segments, separator)
}

func before(text, anyOf string) string {
	if end := strings.IndexAny(text, anyOf); end >= 0 {
		return text[:end]
	}
	return text
}

// needsEscape reports whether a client has no other way to send c.
func needsEscape(c byte) bool {
	return c <= ' ' || c >= 0x7f || strings.IndexByte("\"#%/<>?[\\]^`{|}", c) >= 0
}
