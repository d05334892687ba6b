package textfile

import (
	"fmt"
	"strings"
	"testing"
)

func TestJSONFaultsHaveAPlaceAndACause(t *testing.T) {
	for text, want := range map[string]string{
		`{"a": "hunter2"}`:                "<nil>",
		"{\"a\": [\n \"hunter2\",\n]}":    "line 2, column 11: there is a trailing comma",
		`{"a": "hunter2",}`:               "line 1, column 16: there is a trailing comma",
		`{"a": "hunter2"`:                 "ends too early",
		`{"a": "hunter2" "b": 1}`:         "a comma or a closing bracket is missing",
		`{"a" "hunter2"}`:                 "a colon is missing",
		`{hunter2: 1}`:                    "a name has no quotes",
		`{"a": hunter2}`:                  "a value is missing or misspelt",
		`{'a': 1}`:                        "single quote",
		`{“a”: 1}`:                        "curly quote",
		"{\"a\":\u00a01}":                 "no-break space (U+00A0)",
		`{"a": "C:\hunter2"}`:             "unknown escape",
		"{\"a\": \"hunter2\n\"}":          "line break",
		`{} {}`:                           "more follows the end",
		"// hunter2\n{}":                  "comment",
		"<html>":                          "HTML",
		strings.Repeat("[", 20_000) + "]": "nested too deep",
	} {
		if got := fmt.Sprint(CheckJSON(text)); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%.40q: got %s, want %s", text, got, want)
		}
	}
}

func TestTOMLNamesACharacterThatLooksLikeAnother(t *testing.T) {
	for text, want := range map[string]string{
		"a = 1\nb\u00a0= 2":               "line 2: there is a no-break space",
		"a = “b”":                         "line 1: there is a curly quote",
		"\u200ba = 1":                     "line 1: there is an invisible character",
		"# \u00a0\na = '\u00a0'\nb = = 1": "line 3: ",
		"a = = 1\nb\u00a0= 2":             "line 1: ",
	} {
		if _, err := DecodeTOML(text, new(struct{})); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}
