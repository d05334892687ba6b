package apikey

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/verify/apikey/tomledit"
)

// hashed writes a hash for each of <a> to <d>.
var hashed = strings.NewReplacer("<a>", hashFor("a").String(), "<b>", hashFor("b").String(), "<c>", hashFor("c").String(), "<d>", hashFor("d").String()).Replace

func TestAddWritesEveryField(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys.toml")
	check(t, Add(t.Context(), path, Entry{Prefix: "acme", APIKey: config.APIKey{
		Name: "a", Hashes: []string{hashed("<a>")}, Roles: []string{"Data Team", "é"}, Scopes: []string{"read"},
		Claims:     map[string]config.Claim{"org.id": {Values: []string{"7"}}, "teams": {Values: []string{"x", "y"}, List: true}},
		Expires:    config.Time(noon),
		FromIP:     []string{"10.0.0.0/8"},
		RateLimits: []config.Limit{{Rate: config.Rate{Count: 5, Period: config.Duration(10 * time.Second)}}, {Rate: config.Rate{Count: 9, Period: config.Duration(day)}}},
		Note:       "\"\\\n[keys.b]\x1b\x7f\u202e\U000e0001",
	}}))
	wantContent(t, path, hashed(`[keys.a]
hashes = ["<a>"]
prefix = "acme"
roles = ["Data Team", "é"]
scopes = ["read"]
claims = { "org.id" = "7", teams = ["x", "y"] }
expires = 2030-01-01T12:00:00Z
from_ip = ["10.0.0.0/8"]
rate_limit = ["5/10s", "9/d"]
note = "\"\\\u000A[keys.b]\u001B\u007F\u202E\U000E0001"
`))
}

func TestAddGoesInsideAnInlineTableOfKeys(t *testing.T) {
	for before, after := range map[string]string{
		`keys = {}`:                       `keys = { b = { hashes = ["<b>"] } }`,
		"keys = { # none\n}":              "keys = { b = { hashes = [\"<b>\"] } # none\n}",
		`keys = { a.hashes = ['<a>'] } #`: `keys = { a.hashes = ['<a>'], b = { hashes = ["<b>"] } } #`,
	} {
		path := newFile(t, hashed(before))
		check(t, AddToFile(path, "b", hashFor("b")))
		wantContent(t, path, hashed(after))
	}
}

func TestRemove(t *testing.T) {
	const left = "# API keys. Keep a comment here: a gateway takes an empty file for a broken one.\n"
	a, b, c := entry("a"), entry("b"), entry("c")
	for before, after := range map[string]string{
		b:                       left,
		"\ufeff" + b:            "\ufeff" + left,
		inUTF16(b):              left,
		"# Callers\n\n" + b:     "# Callers\n",
		b + "\n" + a:            a,
		a + "\n" + b:            a,
		a + "\n" + b + "\n" + c: a + "\n" + c,
		a + "\n" + b + c:        a + "\n" + c,
		a + "# above\n" + b + "# inside\nroles = ['x'] # beside\n# below\n" + c: a + "# above\n# below\n" + c,
		b + a + "# claims\n[keys.b.claims]\nt = 'x'\n":                          a + "# claims\n",
		"[keys]\nb = { hashes = ['<b>'] }":                                      "[keys]\n" + left,
		"keys = { a.hashes = ['<a>'], b.hashes = ['<b>'], b.note = '}' }":       "keys = { a.hashes = ['<a>'] }",
		a + "note = '''\n" + b + "'''\n" + b:                                    a + "note = '''\n" + b + "'''\n",
	} {
		path := newFile(t, hashed(before))
		check(t, Remove(t.Context(), path, "b"))
		wantContent(t, path, hashed(after))
	}
}

func TestOnlyAKeyThatIsThereIsChanged(t *testing.T) {
	const held = "Zq8-a-key-that-clients-already-hold"
	for _, edit := range []func(path, name string) error{
		func(path, name string) error { return Remove(t.Context(), path, name) },
		func(path, name string) error {
			_, err := Rotate(t.Context(), path, name, Rotation{Now: time.Now})
			return err
		},
	} {
		path := newFile(t, entry("a"))
		for name, hint := range map[string]string{"A": "no key is called A", held: "no key is called that", "a.hashes": "cannot be a name"} {
			if err := edit(path, name); err == nil || !strings.Contains(err.Error(), hint) {
				t.Errorf("got %v, want %q", err, hint)
			}
		}
		if err := edit(path+".absent", "a"); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("without a file: %v", err)
		}
		wantContent(t, path, entry("a"))
		if files, err := os.ReadDir(filepath.Dir(path)); err != nil || len(files) != 1 {
			t.Errorf("left behind: %v, %v", files, err)
		}
	}
}

func TestAnEditThatMeansSomethingElseIsRefused(t *testing.T) {
	for name, tc := range map[string]struct {
		edit func(*draft)
		hint string
	}{
		"another value": {func(d *draft) { d.key.Note = "x"; d.text.Set(`"y"`, "note") }, "cannot be changed safely"},
		"not removed":   {func(d *draft) { d.key = nil }, "cannot be changed safely"},
		"another key":   {func(d *draft) { d.text = tomledit.Open(entry("a")+entry("b")+"note = 'x'", "keys") }, "cannot be changed safely"},
		"no TOML":       {func(d *draft) { d.text.Set("[", "note") }, "would break it"},
		"too large":     {func(d *draft) { d.text.EnsureComment(strings.Repeat("x", maxFileSize)) }, "would grow past"},
	} {
		_, err := edited([]byte(entry("a")+entry("b")), "a", func(d *draft) error { tc.edit(d); return nil })
		if err == nil || !strings.Contains(err.Error(), tc.hint) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestParallelEditsLoseNothing(t *testing.T) {
	const each = 12
	text := entry("a")
	for i := range each {
		text += entry(fmt.Sprint("old", i))
	}
	path := newFile(t, text)
	var writers sync.WaitGroup
	for i := range each {
		for _, edit := range []func() error{
			func() error { return AddToFile(path, fmt.Sprint("new", i), hashFor(fmt.Sprint("new", i))) },
			func() error { return Remove(t.Context(), path, fmt.Sprint("old", i)) },
			func() error {
				_, err := Rotate(t.Context(), path, "a", Rotation{Now: time.Now, Grace: day})
				return err
			},
			func() error { _, _, err := ReadFile(path); return err },
		} {
			writers.Go(func() {
				if err := edit(); err != nil {
					t.Error(err)
				}
			})
		}
	}
	writers.Wait()
	keys, _, err := ReadFile(path)
	check(t, err)
	if all := namesOf(keys); strings.Count(all, "new") != each || strings.Contains(all, "old") || len(keys[0].Retired) != each {
		t.Errorf("the file has %s, and %d retired hashes", all, len(keys[0].Retired))
	}
}

func TestAWriterWaitsWhileOthersTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newFile(t, entry("a"))
		write(t, path+".lock", "")
		added := make(chan error, 1)
		go func() { added <- AddToFile(path, "b", hashFor("b")) }()
		for range 3 {
			time.Sleep(lockTimeout / 2)
			check(t, os.Chtimes(path+".lock", time.Now(), time.Now()))
		}
		check(t, os.Remove(path+".lock"))
		check(t, <-added)
	})
}

func TestAStoppedEditChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newFile(t, entry("a"))
		ctx, stop := context.WithCancel(t.Context())
		if err := replaceFile(ctx, path, false, func([]byte) ([]byte, error) { stop(); return nil, nil }); !errors.Is(err, errStopped) {
			t.Errorf("while writing: %v", err)
		}
		if _, err := os.Stat(path + ".lock"); err == nil {
			t.Error("the lock is left behind")
		}
		write(t, path+".lock", "another's")
		if err := Remove(ctx, path, "a"); !errors.Is(err, errStopped) {
			t.Errorf("while waiting: %v", err)
		}
		wantContent(t, path, entry("a"))
		wantContent(t, path+".lock", "another's")
	})
}

func manyKeys(count int, fields string) string {
	var text strings.Builder
	for i := range count {
		text.WriteString(entry(fmt.Sprint("caller-", i)) + fields + "\n")
	}
	return text.String()
}

func TestAChangedKeyIsAllThatIsParsedAgain(t *testing.T) {
	text, reader := manyKeys(2000, ""), &parser{workers: 3}
	partsRead := func(text string) (n int) {
		if keys, err := reader.parse(text); len(keys) != 2000 {
			t.Fatal(len(keys), err)
		}
		for range reader.known.Range {
			n++
		}
		return n
	}
	before := partsRead(text)
	if after := partsRead(strings.Replace(text, "\n\n", "\nnote = 'x'\n", 1)); before < 20 || after != before+1 {
		t.Errorf("%d parts, and %d after the change", before, after)
	}
}

func BenchmarkEdit100000(b *testing.B) {
	for shape, fields := range map[string]string{"hashes": "", "with rights": "roles = [\"reader\"]\nclaims = { tenant = \"acme\" }\nexpires = 2040-01-31\n"} {
		text := manyKeys(100_000, fields)
		for name, edit := range map[string]func(path string) error{
			"add":    func(path string) error { return AddToFile(path, "a", hashFor("a")) },
			"remove": func(path string) error { return Remove(b.Context(), path, "caller-50000") },
			"rotate": func(path string) error {
				_, err := Rotate(b.Context(), path, "caller-50000", Rotation{Now: func() time.Time { return noon }, Grace: day})
				return err
			},
		} {
			b.Run(name+"/"+shape, func(b *testing.B) {
				path := newFile(b, "")
				b.ReportAllocs()
				for b.Loop() {
					b.StopTimer()
					write(b, path, text)
					b.StartTimer()
					check(b, edit(path))
				}
			})
		}
	}
}
