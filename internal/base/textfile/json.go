package textfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// As with TOML, a phrase of the library's message only picks one of ours.
var jsonCauses = []struct{ phrase, cause string }{
	{"exceeded max depth", "it is nested too deep: check that it is the right text"},
	{"after top-level value", "more follows the end: remove it, or the bracket that closes too early"},
	{"in string literal", "a string has a line break or a control character: close the string, or escape the character"},
	{"escape", "a string has an unknown escape: write a backslash twice"},
	{"after object key:value pair", "a comma or a closing bracket is missing: add it"},
	{"after array element", "a comma or a closing bracket is missing: add it"},
	{"after object key", "a colon is missing: add it after the name"},
	{"beginning of object key", "a name has no quotes: put it in double quotes"},
}

// CheckJSON returns the place and the cause of a syntax error, or nil. The error
// is ASCII without quotes, so that a client can be told, and has none of the text.
func CheckJSON(text string) error {
	// The space puts a fault at the very end apart from one in the last character.
	syntax, broken := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text+" "), new(json.RawMessage)))
	if !broken {
		return nil
	}
	at := min(max(int(syntax.Offset)-1, 0), len(text))
	before, cause := text[:at], jsonCause(text[at:], syntax.Error())
	if upToComma, found := strings.CutSuffix(strings.TrimRight(before, " \t\r\n"), ","); found && strings.IndexAny(text[at:], "]}") == 0 {
		before, cause = upToComma, "there is a trailing comma before a closing bracket: remove it"
	}
	column := 1 + utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:])
	return fmt.Errorf("line %d, column %d: %s", 1+strings.Count(before, "\n"), column, cause)
}

// jsonCause takes the text from the fault on.
func jsonCause(rest, message string) string {
	char, _ := utf8.DecodeRuneInString(rest)
	switch {
	case rest == "":
		return "the text ends too early: close every quote and bracket"
	case char == '\'' && !strings.Contains(message, "escape"):
		return "there is a single quote: use double quotes"
	case char == '/' || char == '#':
		return "there is a comment, which JSON does not allow: remove it"
	case char == '<':
		return "this looks like HTML or XML: check where it comes from"
	}
	cause := "a value is missing or misspelt: put text in double quotes, and write true, false and null in lower case"
	for _, known := range jsonCauses {
		if strings.Contains(message, known.phrase) {
			cause = known.cause
			break
		}
	}
	return cmp.Or(strayCause(char), cause)
}
