package apikey

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
)

func wantContent(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("the file has %q, want %q: %v", got, want, err)
	}
}

func TestAddKeepsWhatIsThere(t *testing.T) {
	old := "# Callers\n" + entry("a") + "roles = ['x'] # why"
	crlf := strings.NewReplacer("\n", "\r\n").Replace
	for before, after := range map[string]string{
		"":                        entry("b"),
		old:                       old + "\n\n" + entry("b"),
		old + "\n":                old + "\n\n" + entry("b"),
		"\ufeff" + crlf(old+"\n"): "\ufeff" + crlf(old+"\n\n"+entry("b")),
		inUTF16(old):              old + "\n\n" + entry("b"),
		"\xff\xfe":                entry("b"),
	} {
		path := newFile(t, before)
		check(t, AddToFile(path, "b", hashFor("b")))
		wantContent(t, path, after)
	}
}

func TestARefusedAddChangesNothing(t *testing.T) {
	for _, tc := range []struct{ before, name, hashOf, hint string }{
		{entry("a"), "a", "b", "choose another name"},
		{entry("a"), "b", "a", "in [keys.a] too"},
		{entry("a"), "b]\nhashes = []\n[keys.c", "b", "cannot be a name"},
		{entry("a"), "jwt", "b", "choose another"},
		{entry("a")[:30], "b", "b", "line 2"},
		{"[package]\n", "b", "b", "is unknown"},
		{"# caf\xe9\n", "b", "b", "UTF-8"},
	} {
		path := newFile(t, tc.before)
		if err := AddToFile(path, tc.name, hashFor(tc.hashOf)); err == nil || !strings.Contains(err.Error(), tc.hint) {
			t.Errorf("got %v, want %q", err, tc.hint)
		}
		wantContent(t, path, tc.before)
		if files, err := os.ReadDir(filepath.Dir(path)); err != nil || len(files) != 1 {
			t.Errorf("left behind: %v, %v", files, err)
		}
	}
	if err := AddToFile(filepath.Join(t.TempDir(), "absent", "keys.toml"), "a", hashFor("a")); err == nil || !strings.Contains(err.Error(), "folder must exist") {
		t.Errorf("without a folder: %v", err)
	}
}

func TestParallelAddsLoseNoKey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys.toml")
	var adders sync.WaitGroup
	added := make(chan bool, 40)
	for i := range cap(added) {
		adders.Go(func() {
			if AddToFile(path, fmt.Sprint(i/2), hashFor(fmt.Sprint(i))) == nil {
				added <- true
			}
		})
	}
	adders.Wait()
	if keys, _, err := ReadFile(path); len(keys) != 20 || len(added) != 20 {
		t.Errorf("%d adds succeeded and the file has %d keys, want 20: %v", len(added), len(keys), err)
	}
}

func TestALockLeftBehindIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newFile(t, entry("a"))
		write(t, path+".lock", "another's")
		if err := AddToFile(path, "b", hashFor("b")); err == nil || !strings.Contains(err.Error(), path+".lock") {
			t.Errorf("got %v", err)
		}
		wantContent(t, path, entry("a"))
		wantContent(t, path+".lock", "another's")
	})
}
