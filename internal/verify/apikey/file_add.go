package apikey

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	lockTimeout = 30 * time.Second
	lockRetry   = 10 * time.Millisecond
	maxLinks    = 40
)

// AddToFile appends a key to the file, or creates the file with mode 0600. Readers
// see the old file or the new one, and with an error the old one stays.
func AddToFile(path, name string, hash keyhash.Hash) error {
	if err := names.Check(name); err != nil {
		return err
	}
	path, err := followLinks(path)
	if err != nil {
		return err
	}
	// The next version of the file is also the lock, which the rename releases.
	next, err := lock(path + ".lock")
	if err != nil {
		return err
	}
	if err = errors.Join(writeNext(next, path, name, hash), next.Close()); err == nil {
		err = os.Rename(next.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(next.Name()))
	}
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

func lock(path string) (*os.File, error) {
	for deadline := time.Now().Add(lockTimeout); time.Now().Before(deadline); time.Sleep(lockRetry) {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err == nil {
			return file, nil
		}
		if !errors.Is(err, fs.ErrExist) {
			return nil, fmt.Errorf("%w: the keys file's folder must exist and be writable", err)
		}
	}
	return nil, fmt.Errorf("%s is still there after %s: if no other keygen is running, remove it", path, lockTimeout)
}

func writeNext(next *os.File, path, name string, hash keyhash.Hash) error {
	old, err := textfile.ReadBytes(path, maxFileSize)
	if err == nil {
		err = copyAccess(next, path)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err != nil {
		return err
	}
	content, err := withEntry(old, name, hash)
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

// withEntry keeps the old bytes as they are, but turns UTF-16 into UTF-8.
func withEntry(old []byte, name string, hash keyhash.Hash) ([]byte, error) {
	text, err := textfile.Decode(old)
	if err != nil {
		return nil, err
	}
	keys, err := parse(text)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(keys, func(key Entry) bool { return key.Name == name }) {
		return nil, fmt.Errorf("[keys.%s] exists: choose another name, or run keygen without --file and add the new hash to that table's hashes", name)
	}
	entry := fmt.Sprintf("[keys.%s]\nhashes = [%q]\n", name, hash)
	if text != "" {
		entry = "\n" + entry
		if !strings.HasSuffix(text, "\n") {
			entry = "\n" + entry
		}
	}
	if _, err := parse(text + entry); err != nil {
		return nil, fmt.Errorf("the key cannot be added: %w", err)
	}
	if isUTF16 := bytes.IndexByte(old, 0) >= 0 || !utf8.Valid(old); isUTF16 {
		return []byte(text + entry), nil
	}
	if bytes.Contains(old, []byte("\r\n")) {
		entry = strings.ReplaceAll(entry, "\n", "\r\n")
	}
	return append(old, entry...), nil
}
