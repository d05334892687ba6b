package adminclient

import (
	"archive/tar"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/cli/terminal"
)

// Saved is a backup on disk.
type Saved struct {
	Store string   `json:"store"`
	Keys  []string `json:"keys"`
}

// Text names the files.
func (s Saved) Text() string {
	text := "Saved the store in " + terminal.Printable(s.Store) + ".\n"
	for _, key := range s.Keys {
		text += "Saved a signing key in " + terminal.Printable(key) + ".\n"
	}
	if len(s.Keys) == 0 {
		return text + "The keys are those of signing_key_file: copy them yourself.\n"
	}
	return text + "Keep them private: whoever has a key can sign tokens.\n"
}

// Backup saves an issuer's store at path, and its generated keys beside it. It
// replaces no file: from here, nothing tells for sure which one a server has open.
func (c *Client) Backup(ctx context.Context, issuer, path string) (Saved, error) {
	if err := checkNewFile(path, "backup.db"); err != nil {
		return Saved{}, err
	}
	archive, err := c.open(ctx, http.MethodGet, ofIssuer(admin.BackupPath, issuer), nil, admin.ArchiveType)
	if err != nil {
		return Saved{}, err
	}
	defer func() { _ = archive.Close() }()
	saved, err := unpack(archive, path)
	switch {
	case errors.Is(err, errIncomplete) && ctx.Err() != nil:
		err = errors.New("the backup was interrupted, so nothing was saved: run it again")
	case errors.Is(err, errIncomplete):
		err = c.brokeOff()
	}
	return saved, err
}

var (
	errIncomplete = errors.New("the archive is not a whole backup")
	// A name must not lead out of the backup's folder.
	entryName = regexp.MustCompile(`^` + admin.BackupStore + `((\.[a-z0-9]+)+\.key)?$`)
)

// unpack gives the files their names only when all are on disk, and the store
// last: if path exists, the backup is whole.
func unpack(archive io.Reader, path string) (saved Saved, err error) {
	folder := filepath.Dir(path)
	staging, err := os.MkdirTemp(folder, ".authgate-backup-*")
	if err != nil {
		return Saved{}, cannotSave(path, err)
	}
	defer func() { _ = os.RemoveAll(staging) }() // empty after a success
	names, err := extract(tar.NewReader(archive), staging)
	if errors.Is(err, errIncomplete) {
		return Saved{}, err
	} else if err != nil {
		return Saved{}, cannotSave(path, err)
	}
	var placed []string
	for _, name := range names {
		target := path + strings.TrimPrefix(name, admin.BackupStore)
		if err = checkFree(target); err == nil {
			err = cannotSave(path, os.Rename(filepath.Join(staging, name), target))
		}
		if err != nil {
			for _, key := range placed {
				_ = os.Remove(key) // the first fault is the one to report
			}
			return Saved{}, err
		}
		placed = append(placed, target)
	}
	syncFolder(folder)
	return Saved{Store: path, Keys: placed[:len(placed)-1]}, nil
}

// extract returns the names of the files that it wrote. The last is admin.BackupStore.
func extract(archive *tar.Reader, folder string) (names []string, err error) {
	for {
		entry, err := archive.Next()
		if errors.Is(err, io.EOF) && len(names) > 0 && names[len(names)-1] == admin.BackupStore {
			return names, nil
		}
		if err != nil || !entryName.MatchString(entry.Name) || entry.Size == 0 {
			return nil, errIncomplete
		}
		file, err := os.OpenFile(filepath.Join(folder, entry.Name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return nil, err
		}
		_, err = io.Copy(file, archive)
		if _, isDisk := errors.AsType[*fs.PathError](err); err != nil && !isDisk {
			err = errIncomplete
		}
		if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
			return nil, err
		}
		names = append(names, entry.Name)
	}
}
