//go:build unix

package apikey

import (
	"io/fs"
	"os"
	"syscall"
)

// copyOwner keeps the file readable for the server when root adds a key.
func copyOwner(next *os.File, old fs.FileInfo) error {
	owner, ok := old.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	return next.Chown(int(owner.Uid), int(owner.Gid))
}
