package apikey

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, path, text string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(text), 0o600))
}

func newFile(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "keys.toml")
	write(t, path, text)
	return path
}

func hashFor(name string) (hash keyhash.Hash) {
	copy(hash[:], name)
	return hash
}

func entry(name string) string { return fmt.Sprintf("[keys.%s]\nhashes = [%q]\n", name, hashFor(name)) }

func namesOf(keys []*Entry) string {
	var all []string
	for _, key := range keys {
		all = append(all, key.Name)
	}
	return strings.Join(all, " ")
}

// inUTF16 takes ASCII only.
func inUTF16(text string) string {
	return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"
}

func TestRead(t *testing.T) {
	upper := strings.ToUpper(hashFor("z").String())
	text := "# Callers\n" + entry("z-2_b") + fmt.Sprintf(`
[keys.1st]
hashes  = ["%s", " %s "]
roles   = ["admin", "Data Team"]
scopes  = ["read"]
expires = 2030-01-31
`, hashFor("a"), upper)
	want := []*Entry{
		{APIKey: config.APIKey{
			Name: "1st", Hashes: []string{hashFor("a").String(), upper}, Roles: []string{"admin", "Data Team"}, Scopes: []string{"read"},
			Expires: config.Time(time.Date(2030, 1, 31, 0, 0, 0, 0, time.UTC)),
		}},
		{APIKey: config.APIKey{Name: "z-2_b", Hashes: []string{hashFor("z-2_b").String()}}},
	}
	for _, saved := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), inUTF16(text)} {
		if got, _, err := ReadFile(newFile(t, saved)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestAFileMayHaveNoKeys(t *testing.T) {
	for _, text := range []string{"", " \n", "# none yet", "[keys]"} {
		if got, _, err := ReadFile(newFile(t, text)); err != nil || len(got) != 0 {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	if _, _, err := ReadFile(filepath.Join(t.TempDir(), "absent")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an absent file: %v", err)
	}
}

func TestExpires(t *testing.T) {
	for _, value := range []string{`2030-01-31`, `"2030-01-31"`, `2030-01-31T00:00:00Z`, `2030-01-31 02:00:00+02:00`, `"2030-01-30T19:00:00-05:00"`} {
		keys, err := parse(entry("a") + "expires = " + value)
		if err != nil || !time.Time(keys[0].Expires).Equal(time.Date(2030, 1, 31, 0, 0, 0, 0, time.UTC)) {
			t.Errorf("%s: got %v, %v", value, keys, err)
		}
	}
}

func TestErrorsNameTheCauseAndNoKey(t *testing.T) {
	plain, a := keyhash.Generate(), entry("a")
	for text, hint := range map[string]string{
		"[keys.a]\nhashes = [\"" + plain + "\"]": "[keys.a]: hash 1: this looks like a plain key",
		"[keys.a]\nhashes = [" + plain + "]":     "line 2",
		"[keys.a]\nhashes = [\"" + plain:         "line 2",
		plain + " = 1":                           "is unknown",
		a + plain + " = 1":                       "is unknown",
		`[keys."` + plain + `"]`:                 "cannot be a name",
		"[keys.a]\nhashes = ['abc']":             "40 hex digits",
		"[keys.a]":                               "no hash",
		"[keys.a]\nhashes = []":                  "no hash",
		"[key.a]":                                `"key" is unknown`,
		"[[keys]]":                               "not a table",
		"[keys]\na = 'text'":                     "not a table",
		entry("a.b"):                             "no dots",
		entry("jwt"):                             "choose another",
		entry("api_key"):                         "choose another",
		entry("-a"):                              "cannot be a name",
		entry("_a"):                              "cannot be a name",
		entry(`""`):                              "cannot be a name",
		entry(`"a b"`):                           "cannot be a name",
		a + a:                                    "twice",
		a + "roles = ['x']\nroles = ['y']":       "twice",
		a + "expire = 2030-01-31":                `"expire" is unknown`,
		a + "Roles = ['x']":                      `"Roles" is unknown`,
		a + "roles = 'x, y'":                     "roles: write a list",
		a + "roles = [1]":                        "roles: write a list",
		a + "scopes = ['']":                      "scopes: write a list",
		a + "expires = 2030-01-31T12:00:00":      "no zone",
		a + "expires = 12:00:00":                 "no zone",
		a + "expires = ''":                       "not a date",
		a + "expires = 2030":                     "not a date",
		a + "expires = 0001-01-01":               "not a date",
		a + "# caf\xe9":                          "UTF-8",
		a + strings.Replace(a, ".a", ".b", 1):    "[keys.b]: hash 1 is in [keys.a] too",
	} {
		path := newFile(t, text)
		_, _, err := ReadFile(path)
		if err == nil || !strings.HasPrefix(err.Error(), path) || !strings.Contains(err.Error(), hint) || strings.Contains(err.Error(), plain[:16]) {
			t.Errorf("%q: got %v, want %q", text, err, hint)
		}
	}
}

func TestALongFileReadsAsOneDocument(t *testing.T) {
	var long string
	for i := range 500 {
		long += entry(fmt.Sprint(i))
	}
	quoted := entry("a") + "roles = ['''\n" + long + "''']\n"
	for text, want := range map[string]int{long: 500, long + quoted + entry("b"): 502} {
		if keys, err := parse(text); err != nil || len(keys) != want {
			t.Errorf("%d keys, want %d: %v", len(keys), want, err)
		}
	}
	for tail, hint := range map[string]string{
		"roles = [": "line 1001",
		"[keys.0]\nhashes = ['" + hashFor("a").String() + "']": "twice",
		"[keys.0.more]": "[keys.0]",
		strings.Replace(entry("0"), ".0", ".a", 1): "in [keys.0] too",
	} {
		if _, err := parse(long + tail); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q: got %v, want %q", tail, err, hint)
		}
	}
}

func BenchmarkRead100000(b *testing.B) {
	for name, fields := range map[string]string{"hashes": "", "all fields": "roles = [\"reader\"]\nscopes = [\"read\", \"write\"]\nexpires = 2030-01-31\n"} {
		b.Run(name, func(b *testing.B) {
			var text strings.Builder
			for i := range 100_000 {
				text.WriteString(entry(fmt.Sprint("caller-", i)) + fields)
			}
			path := newFile(b, text.String())
			b.ReportAllocs()
			for b.Loop() {
				if keys, _, err := ReadFile(path); len(keys) != 100_000 {
					b.Fatal(len(keys), err)
				}
			}
		})
	}
}

func TestClaimsInTheFile(t *testing.T) {
	const head = "[keys.a]\nhashes = [\"0123456789abcdef0123456789abcdef01234567\"]\n"
	const both = `{"teams":["x"],"tenant":"acme"}`
	for text, want := range map[string]string{
		`claims = { tenant = "acme", teams = ["x"] }`:                                       both,
		"claims.tenant = \"acme\"\nclaims.teams = [\"x\"]":                                  both,
		strings.Repeat("#\n", 3000) + "[keys.a.claims]\ntenant = \"acme\"\nteams = [\"x\"]": both,
		`claims = "acme"`:                        "write a table",
		`claims = { org = 7 }`:                   "also for a number",
		`claims = { org.id = "7" }`:              "needs quotes",
		`claims = { tenant = "" }`:               "none may be empty",
		`claims = { exp = "1" }`:                 "use expires",
		"claims.t = [\"a\"]\nclaims.t = [\"b\"]": "twice",
	} {
		var got []byte
		keys, err := parse(head + text)
		if err == nil {
			got, _ = json.Marshal(keys[0].Claims)
		}
		if !strings.Contains(fmt.Sprint(string(got), err), want) {
			t.Errorf("%.60q: got %s, %v, want %s", text, got, err, want)
		}
	}
}
