package gatetest

import (
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
)

// RefuseWrites puts a read-only descriptor in the place of the store's own.
func (s Storage) RefuseWrites(t *testing.T) (restore func()) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path, err := filepath.EvalSymlinks(s.Store.File)
	check(err)
	open, err := filepath.Glob("/proc/self/fd/*")
	check(err)
	for _, link := range open {
		if target, _ := os.Readlink(link); target != path {
			continue
		}
		own, err := strconv.Atoi(filepath.Base(link))
		check(err)
		saved, err := syscall.Dup(own)
		check(err)
		readOnly, err := os.Open(path)
		check(err)
		check(syscall.Dup3(int(readOnly.Fd()), own, syscall.O_CLOEXEC))
		check(readOnly.Close())
		return func() {
			check(syscall.Dup3(saved, own, syscall.O_CLOEXEC))
			check(syscall.Close(saved))
		}
	}
	t.Fatal("the store is not open")
	return nil
}
