package keygen

import (
	"strings"
	"testing"
)

func TestReadAPIKeyAsEditorsSaveIt(t *testing.T) {
	made, err := NewAPIKey("pipeline")
	if err != nil {
		t.Fatal(err)
	}
	for name, input := range map[string]string{
		"plain":           made.Key,
		"spaces and CRLF": " " + made.Key + " \r\n",
		"byte-order mark": "\uFEFF" + made.Key + "\n",
		"UTF-16":          "\xff\xfe" + strings.Join(strings.Split(made.Key+"\r\n", ""), "\x00") + "\x00",
	} {
		got, err := ReadAPIKey("pipeline", strings.NewReader(input))
		if want := (APIKey{Name: "pipeline", Hash: made.Hash}); err != nil || got != want {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, want)
		}
	}
}

func TestReadAPIKeyNeverHashesACutInput(t *testing.T) {
	input := "a-key-that-clients-already-hold" + strings.Repeat(" ", maxInput) + "and-its-end"
	if _, err := ReadAPIKey("pipeline", strings.NewReader(input)); err == nil || !strings.Contains(err.Error(), "too long") {
		t.Errorf("got %v", err)
	}
}
