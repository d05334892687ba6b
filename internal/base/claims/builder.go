package claims

import (
	"encoding/json"
	"strconv"
	"strings"
	"time"
)

// Builder writes a JSON object. Its user sees to it that no name repeats.
type Builder struct{ text []byte }

// JSON adds a value that is JSON already.
func (b *Builder) JSON(name, value string) {
	b.text = append(append(append(b.text, ','), Quote(name)...), ':')
	b.text = append(b.text, value...)
}

// String adds a string, unless it is empty.
func (b *Builder) String(name, value string) {
	if value != "" {
		b.JSON(name, Quote(value))
	}
}

// Strings adds an array, unless it is empty.
func (b *Builder) Strings(name string, values []string) {
	if len(values) > 0 {
		quoted := make([]string, len(values))
		for i, value := range values {
			quoted[i] = Quote(value)
		}
		b.JSON(name, "["+strings.Join(quoted, ",")+"]")
	}
}

// Int adds a number.
func (b *Builder) Int(name string, value int64) { b.JSON(name, strconv.FormatInt(value, 10)) }

// Time adds a time in whole seconds.
func (b *Builder) Time(name string, value time.Time) { b.Int(name, value.Unix()) }

// Copy adds the claims of s for which keep holds.
func (b *Builder) Copy(s Set, keep func(name string) bool) {
	s.Each(func(name string, value Value) {
		if keep(name) {
			b.JSON(name, value.JSON())
		}
	})
}

// Set returns the object.
func (b *Builder) Set() Set {
	if len(b.text) == 0 {
		return "{}"
	}
	return Set("{" + string(b.text[1:]) + "}")
}

// Quote returns text as a JSON string.
func Quote(text string) string {
	isPlain := !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' || c == '"' || c == '\\' })
	if isPlain {
		return `"` + text + `"`
	}
	var quoted strings.Builder
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // strings always encode
	return strings.TrimSuffix(quoted.String(), "\n")
}
