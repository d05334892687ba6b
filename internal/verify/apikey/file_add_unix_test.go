//go:build unix

package apikey

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func stat(t *testing.T, path string) os.FileInfo {
	t.Helper()
	info, err := os.Stat(path)
	check(t, err)
	return info
}

func TestAddMakesAPrivateFileAndKeepsAChosenMode(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys.toml")
	check(t, AddToFile(path, "a", hashFor("a")))
	created := stat(t, path)
	check(t, os.Chmod(path, 0o664))
	check(t, AddToFile(path, "b", hashFor("b")))
	replaced := stat(t, path)
	if created.Mode() != 0o600 || replaced.Mode() != 0o664 || os.SameFile(created, replaced) {
		t.Errorf("modes %v and %v, written in place: %v", created.Mode(), replaced.Mode(), os.SameFile(created, replaced))
	}
}

func TestAddKeepsTheOwner(t *testing.T) {
	path := newFile(t, entry("a"))
	if os.Chown(path, 1234, 5678) != nil {
		t.Skip("only root can give a file away")
	}
	check(t, AddToFile(path, "b", hashFor("b")))
	if owner := stat(t, path).Sys().(*syscall.Stat_t); owner.Uid != 1234 || owner.Gid != 5678 {
		t.Errorf("owner %d:%d", owner.Uid, owner.Gid)
	}
}

func TestAddFollowsLinks(t *testing.T) {
	root := t.TempDir()
	check(t, os.MkdirAll(root+"/releases/1", 0o700))
	check(t, os.Symlink("releases/1", root+"/current"))
	check(t, os.Symlink("../common.toml", root+"/current/keys.toml"))
	for _, name := range []string{"a", "b"} {
		check(t, AddToFile(root+"/current/keys.toml", name, hashFor(name)))
	}
	wantContent(t, root+"/releases/common.toml", entry("a")+"\n"+entry("b"))

	check(t, os.Symlink("loop", root+"/loop"))
	if err := AddToFile(root+"/loop", "a", hashFor("a")); err == nil || !strings.Contains(err.Error(), "loop of symbolic links") {
		t.Errorf("got %v", err)
	}
}
