package tomledit

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Field is a name, and a value that is written as TOML.
type Field struct{ Name, Value string }

func (f Field) String() string { return dotted(f.Name) + " = " + f.Value }

// String writes a text on one line, with an escape for all that cannot be seen.
func String(text string) string {
	out := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case strconv.IsPrint(r):
			out = append(out, string(r)...)
		case r <= 0xffff:
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = fmt.Appendf(out, `\U%08X`, r)
		}
	}
	return string(append(out, '"'))
}

// Strings writes a list of texts.
func Strings(texts []string) string { return "[" + join(texts, String, ", ") + "]" }

// Time writes a moment in UTC.
func Time(moment time.Time) string { return moment.UTC().Format(time.RFC3339Nano) }

// Inline writes a table on one line.
func Inline(fields ...Field) string { return "{ " + join(fields, Field.String, ", ") + " }" }

func dotted(path ...string) string {
	return join(path, func(word string) string {
		if word == "" || strings.ContainsFunc(word, func(c rune) bool { return !isBare(c) }) {
			return String(word)
		}
		return word
	}, ".")
}

func join[T any](items []T, write func(T) string, separator string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = write(item)
	}
	return strings.Join(texts, separator)
}
