package adminclient

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/api/admin"
)

func archiveOf(t *testing.T, keyName, snapshot string) []byte {
	t.Helper()
	var archive bytes.Buffer
	if err := admin.WriteArchive(&archive, map[string][]byte{keyName: []byte("a key")}, strings.NewReader(snapshot), int64(len(snapshot)), time.Now()); err != nil {
		t.Fatal(err)
	}
	return archive.Bytes()
}

func wantFiles(t *testing.T, folder string, want int) {
	t.Helper()
	if found, err := os.ReadDir(folder); err != nil || len(found) != want {
		t.Errorf("the folder holds %v (%v), want %d files", found, err, want)
	}
}

func TestACutArchiveLeavesNothing(t *testing.T) {
	const block = 512
	whole := archiveOf(t, "store.es256.key", strings.Repeat("x", 2*block))
	// Two headers, the key, and the store.
	for length := 0; length < 5*block; length += block / 2 {
		folder := t.TempDir()
		if _, err := unpack(bytes.NewReader(whole[:length]), filepath.Join(folder, "b.db")); !errors.Is(err, errIncomplete) {
			t.Errorf("%d bytes gave %v", length, err)
		}
		wantFiles(t, folder, 0)
	}
	folder := t.TempDir()
	if _, err := unpack(bytes.NewReader(whole), filepath.Join(folder, "b.db")); err != nil {
		t.Error(err)
	}
	wantFiles(t, folder, 2)
}

func TestAnArchiveHoldsOnlyAStoreAndKeys(t *testing.T) {
	for _, archive := range [][]byte{archiveOf(t, "store/../../x.key", "x"), archiveOf(t, "other", "x"), archiveOf(t, "store.es256.key", "")} {
		folder := t.TempDir()
		if _, err := unpack(bytes.NewReader(archive), filepath.Join(folder, "b.db")); !errors.Is(err, errIncomplete) {
			t.Errorf("got %v", err)
		}
		wantFiles(t, folder, 0)
	}
}

func TestAFileThatIsInTheWayStays(t *testing.T) {
	for _, name := range []string{"b.db", "b.db.es256.key"} {
		folder := t.TempDir()
		if err := os.WriteFile(filepath.Join(folder, name), []byte("mine"), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := unpack(bytes.NewReader(archiveOf(t, "store.es256.key", "x")), filepath.Join(folder, "b.db"))
		if kept, _ := os.ReadFile(filepath.Join(folder, name)); err == nil || string(kept) != "mine" {
			t.Errorf("%s holds %q after %v", name, kept, err)
		}
		wantFiles(t, folder, 1)
	}
}
