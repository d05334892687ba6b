package textfile

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter") {
		t.Errorf("got error %v, want %q and no content", err, want)
	}
}

func TestDecodeReadsWhatEditorsSave(t *testing.T) {
	const text = "name = é一😀\ufffd\nsecond line\n"
	for name, raw := range map[string]string{
		"UTF-8":             text,
		"UTF-8 with a mark": "\ufeff" + text,
		"CRLF":              strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(text, "\n", "\r"),
		"LE with a mark":    inUTF16(binary.LittleEndian, "\ufeff"+text),
		"BE with a mark":    inUTF16(binary.BigEndian, "\ufeff"+text),
		"LE":                inUTF16(binary.LittleEndian, text),
		"BE":                inUTF16(binary.BigEndian, text),
	} {
		if got, err := Decode([]byte(raw)); got != text || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeRefusesOtherEncodings(t *testing.T) {
	for raw, want := range map[string]string{
		"a\r\nhunter\xe9":               "line 2 is not UTF-8",
		"a\rb\rhunter\x00":              "line 3 has a NUL",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
		"\x00\x00\xfe\xff\x00\x00\x00a": "UTF-32",
		"a\x00\x00\x00b\x00\x00\x00":    "line 1 has a NUL",
		"\xff\xfe\n\x00a":               "line 2 is broken UTF-16",
		"\xff\xfe\x00\xd8":              "line 1 is broken UTF-16",
		"\xff\xfe\x00\xd8a\x00":         "line 1 is broken UTF-16",
	} {
		_, err := Decode([]byte(raw))
		wantError(t, err, want)
	}
}

func TestRead(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "file")
	if _, err := Read(path, 8); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: got %v", err)
	}
	if err := os.WriteFile(path, []byte("hunter\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 8); got != "hunter\n" || err != nil {
		t.Errorf("at the limit: got %q, %v", got, err)
	}
	for path, want := range map[string]string{path: "too large", folder: "is a folder", os.DevNull: "device"} {
		_, err := Read(path, 7)
		wantError(t, err, want)
	}
}

func TestDecodeTOML(t *testing.T) {
	var into struct {
		Name string
		List []string
		When time.Time
	}
	if meta, err := DecodeTOML("name = 'a'\nother = 1", &into); err != nil || into.Name != "a" || len(meta.Undecoded()) != 1 {
		t.Errorf("got %+v, %v", into, err)
	}
	for text, want := range map[string]string{
		"\nname = hunter":             "line 2: a value is missing or has no quotes",
		"name = 12hunter":             "line 1: this is not valid TOML",
		"hunter2==":                   "line 1: ",
		"name = \"hunter\n":           "line 1: a string is not closed",
		`name = "\uhunter"`:           "line 1: ",
		"name = 'a'\nname = 'hunter'": "line 2: a key or table is defined twice",
		"\nlist = 'hunter'":           `line 2: "list" has the wrong type: write a list`,
		"when = 'hunter'":             `line 1: the value of "when" is not valid`,
	} {
		_, err := DecodeTOML(text, &into)
		wantError(t, err, want)
	}
}
