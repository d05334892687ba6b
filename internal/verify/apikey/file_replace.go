package apikey

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	lockTimeout = 30 * time.Second
	lockRetry   = 10 * time.Millisecond
	maxLinks    = 40
)

var errStopped = errors.New("stopped, and the file is as it was")

// replaceFile gives a file the content that change makes of it. With create, an
// absent file counts as empty, and gets mode 0600. Readers see the old file or
// the new one, and with an error the old one stays.
func replaceFile(ctx context.Context, path string, create bool, change func(old []byte) ([]byte, error)) error {
	path, err := followLinks(path)
	if err != nil {
		return err
	}
	// The next version of the file is also the lock, which the rename releases.
	next, err := lock(ctx, path+".lock")
	if err != nil {
		return err
	}
	err = errors.Join(writeNext(next, path, create, change), next.Close())
	if err == nil && ctx.Err() != nil {
		err = errStopped
	}
	if err == nil {
		err = os.Rename(next.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(next.Name()))
	}
	syncFolder(path)
	return nil
}

// followLinks differs from filepath.EvalSymlinks in that the file may be absent.
func followLinks(path string) (string, error) {
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			return path, nil // It is no link. Any other fault shows when it is opened.
		}
		if !filepath.IsAbs(target) {
			// Not Join: it would cancel ".." against a folder that is itself a link.
			folder, _ := filepath.Split(path)
			target = folder + target
		}
		path = target
	}
	return "", fmt.Errorf("%s is a loop of symbolic links: name the file itself", path)
}

// lock waits for as long as other writers take turns, and gives up on one that stays.
func lock(ctx context.Context, path string) (*os.File, error) {
	var taken time.Time
	for deadline := time.Now().Add(lockTimeout); time.Now().Before(deadline); time.Sleep(lockRetry) {
		if ctx.Err() != nil {
			return nil, errStopped
		}
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err == nil {
			return file, nil
		}
		if !errors.Is(err, fs.ErrExist) {
			return nil, fmt.Errorf("%w: the keys file's folder must exist and be writable", err)
		}
		if info, err := os.Lstat(path); err == nil && !info.ModTime().Equal(taken) {
			taken, deadline = info.ModTime(), time.Now().Add(lockTimeout)
		}
	}
	return nil, fmt.Errorf("%s is still there after %s: if no other keys or keygen command is running, remove it", path, lockTimeout)
}

func writeNext(next *os.File, path string, create bool, change func([]byte) ([]byte, error)) error {
	old, err := textfile.ReadBytes(path, maxFileSize)
	if err == nil {
		err = copyAccess(next, path)
	} else if create && errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err != nil {
		return err
	}
	content, err := change(old)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if _, err := next.Write(content); err != nil {
		return err
	}
	return next.Sync()
}

func copyAccess(next *os.File, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if err := copyOwner(next, info); err != nil {
		return fmt.Errorf("cannot keep the owner and group of %s: run this as its owner or as root: %w", path, err)
	}
	return next.Chmod(info.Mode().Perm())
}

// syncFolder keeps a power cut from bringing a removed key back. Not every
// system can do it, and the file is replaced either way.
func syncFolder(path string) {
	name, _ := filepath.Split(path)
	if folder, err := os.Open(name + "."); err == nil {
		_ = errors.Join(folder.Sync(), folder.Close())
	}
}
