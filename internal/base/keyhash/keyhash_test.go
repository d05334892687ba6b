package keyhash

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
)

func hashOf(t *testing.T, key string) string {
	t.Helper()
	hash, err := Of(key)
	if err != nil {
		t.Fatal(err)
	}
	return hash.String()
}

func TestKeysMadeByMoose(t *testing.T) {
	data, err := os.ReadFile("testdata/moose-keys.tsv")
	if err != nil {
		t.Fatal(err)
	}
	fields := strings.Fields(string(data))[2:]
	if len(fields) == 0 {
		t.Fatal("no pairs")
	}
	for ; len(fields) > 0; fields = fields[2:] {
		if got := hashOf(t, fields[0]); got != fields[1] {
			t.Errorf("%s: hash %s, want %s", fields[0], got, fields[1])
		}
	}
}

// The hashes come from Python's hashlib.pbkdf2_hmac.
func TestHeldKeysAreHashedWhole(t *testing.T) {
	for key, want := range map[string]string{
		"a-key-without-any-dot":    "2d11774757dfc212265bd391670302013242d68b",
		"a.key.with.several.dots":  "10cfe029695b0466137553d4be41f5f43dfae052",
		"ein-schlüssel-mit-umlaut": "dc5fe7a174b8dec5e86fa533a069c217a87141bd",
	} {
		if got := hashOf(t, key); got != want {
			t.Errorf("%s: hash %s, want %s", key, got, want)
		}
	}
}

func TestGenerate(t *testing.T) {
	key := Generate()
	if !regexp.MustCompile(`^[0-9a-f]{32}\.[0-9a-f]{32}$`).MatchString(key) {
		t.Fatalf("key %q has the wrong form", key)
	}
	if other := Generate(); key[:32] == key[33:] || key[:32] == other[:32] || key[33:] == other[33:] {
		t.Errorf("parts repeat: %s, %s", key, other)
	}
}

func TestWhatCanBeAKey(t *testing.T) {
	long := strings.Repeat("k", 20)
	for name, tc := range map[string]struct {
		key  string
		want error
	}{
		"empty":                 {"", errLength},
		"too short":             {long[1:], errLength},
		"shortest":              {long, nil},
		"longest":               {strings.Repeat("k", 256), nil},
		"too long":              {strings.Repeat("k", 257), errLength},
		"characters, not bytes": {strings.Repeat("ü", 256), nil},
		"short in characters":   {strings.Repeat("ü", 19), errLength},
		"NUL added":             {long + "\x00", errControl},
		"two lines":             {long + "\n" + long, errControl},
		"no secret":             {"." + long, errSalt},
		"no salt":               {long + ".", errSalt},
		"salt of held keys":     {long + ".authgate", errSalt},
	} {
		_, err := Of(tc.key)
		if checked := Check(tc.key); !errors.Is(err, tc.want) || !errors.Is(checked, tc.want) {
			t.Errorf("%s: Of says %v and Check %v, want %v", name, err, checked, tc.want)
		}
	}
}

func TestParse(t *testing.T) {
	want := hashOf(t, Generate())
	for _, text := range []string{want, strings.ToUpper(want), " " + want + "\r\n"} {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
	for text, hint := range map[string]string{
		Generate():              "looks like a plain key",
		"a-key-without-any-dot": "looks like a plain key",
		want[1:]:                "40 hex digits",
		want + "00":             "if this is a plain key",
		"tiny":                  "40 hex digits",
	} {
		_, err := Parse(text)
		if err == nil || !strings.Contains(err.Error(), hint) || strings.Contains(err.Error(), text) {
			t.Errorf("%q: got %v, want %q without the text", text, err, hint)
		}
	}
}

func BenchmarkOf(b *testing.B) {
	key := Generate()
	for b.Loop() {
		if _, err := Of(key); err != nil {
			b.Fatal(err)
		}
	}
}
