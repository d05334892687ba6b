package textfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/BurntSushi/toml"
)

// The library's messages quote the input, so none is passed on: a phrase in it
// only picks one of ours.
var tomlCauses = []struct{ phrase, cause string }{
	{"already", "a key or table is defined twice: remove one"},
	{"cannot contain newlines", `a string is not closed on its line: close it, or put """ around several lines`},
	{"escape", `a string has an unknown escape: write \\ for a backslash, or use single quotes`},
	{"control characters", "there is a control character: remove it"},
	{"unexpected EOF", "the file ends too early: close every quote and bracket"},
	{"datetime", "a date is not valid: write it like 2030-01-31 or 2030-01-31T12:00:00Z"},
	{"table name", "a table's name is not valid: write it like [name]"},
	{"array", "a list is not valid: separate its items with commas and close it with ]"},
	{"expected value", "a value is missing or has no quotes: put text in straight double quotes"},
}

var tomlMismatch = regexp.MustCompile(`^toml: (?:line (\d+) )?\(last key ("(?:[^"\\]|\\.)*")\): (?:incompatible types: .*destination has type (\w+))?`)

var tomlTypes = map[string]string{
	"string":  "text in quotes",
	"slice":   "a list in square brackets",
	"boolean": "true or false",
	"integer": "a whole number",
}

// DecodeTOML parses text. Its errors give the line and the cause, never a value.
func DecodeTOML[T any](text string, into *T) (toml.MetaData, error) {
	if err := CheckTOMLNesting(text); err != nil {
		return toml.MetaData{}, err
	}
	// Syntax first, so that a later error is about a value of a real key.
	var syntax toml.ParseError
	if _, err := toml.Decode(text, &struct{}{}); errors.As(err, &syntax) {
		if line, cause := firstStray(text); cause != "" && line <= syntax.Position.Line {
			return toml.MetaData{}, fmt.Errorf("line %d: %s", line, cause)
		}
		return toml.MetaData{}, fmt.Errorf("line %d: %s", syntax.Position.Line, syntaxCause(syntax.Message))
	}
	meta, err := toml.Decode(text, into)
	if err != nil {
		return meta, valueError(err)
	}
	return meta, nil
}

// CheckTOMLNesting must come before the library, which has no limit of its own:
// deep lists overflow its stack, and a key with many dots takes gigabytes.
func CheckTOMLNesting(text string) error {
	const maxDepth = 32
	brackets, dots := 0, 0
	for at := 0; at < len(text); at++ {
		switch text[at] {
		case '#':
			comment, _, _ := strings.Cut(text[at:], "\n")
			at += len(comment) - 1
		case '"', '\'':
			at = endOfString(text, at)
		case '[', '{':
			brackets++
		case ']', '}':
			brackets--
		case '.':
			dots++
		case '=', ',', '\n':
			dots = 0
		}
		if brackets+dots > maxDepth {
			return fmt.Errorf("line %d: it is nested more than %d deep: check that it is the right file", 1+strings.Count(text[:at], "\n"), maxDepth)
		}
	}
	return nil
}

// endOfString returns the place of the last quote of the string that opens at start.
func endOfString(text string, start int) int {
	quote, closing := text[start], text[start:start+1]
	if rest := text[start:]; strings.HasPrefix(rest, `"""`) || strings.HasPrefix(rest, "'''") {
		closing = rest[:3]
	}
	for at := start + len(closing); at < len(text); at++ {
		if text[at] == '\\' && quote == '"' {
			at++
		} else if text[at] == quote && strings.HasPrefix(text[at:], closing) {
			// A string of several lines may end in quotes of its own.
			return len(text) - len(strings.TrimLeft(text[at:], closing)) - 1
		}
	}
	return len(text)
}

// firstStray looks outside strings and comments, where such characters are allowed.
func firstStray(text string) (line int, cause string) {
	for at := 0; at < len(text); at++ {
		switch char, _ := utf8.DecodeRuneInString(text[at:]); char {
		case '#':
			comment, _, _ := strings.Cut(text[at:], "\n")
			at += len(comment) - 1
		case '"', '\'':
			at = endOfString(text, at)
		default:
			if cause = strayCause(char); cause != "" {
				return lastLine(text[:at]), cause
			}
		}
	}
	return 0, ""
}

func syntaxCause(message string) string {
	for _, known := range tomlCauses {
		if strings.Contains(message, known.phrase) {
			return known.cause
		}
	}
	return `this is not valid TOML: write one name = "value" a line, with text in straight double quotes`
}

func valueError(err error) error {
	var refused toml.ParseError
	if errors.As(err, &refused) {
		return fmt.Errorf("line %d: the value of %q is not valid: check its form", refused.Position.Line, refused.LastKey)
	}
	match := tomlMismatch.FindStringSubmatch(err.Error())
	if match == nil {
		return errors.New("a value has the wrong type: check its quotes and brackets")
	}
	cause := match[2] + " has the wrong type: check its quotes and brackets"
	if want, ok := tomlTypes[match[3]]; ok {
		cause = match[2] + " has the wrong type: write " + want
	}
	if match[1] == "" {
		return errors.New(cause)
	}
	return fmt.Errorf("line %s: %s", match[1], cause)
}
