package admin

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/sessions"
	"github.com/authgate/authgate/internal/store/filestore"
)

// backupStore is the name of the store in the tar archive that GET
// backupPath?issuer= sends. It comes last. The name of each generated key is
// this one and the suffix that the key needs beside a store.
const backupStore = "store"

const archiveType = "application/x-tar"

func (a *api) backup(w http.ResponseWriter, r *http.Request) error {
	m, err := a.storeOf(r.URL.Query().Get("issuer"))
	if err != nil {
		return err
	}
	if m.State.File == nil {
		return fail(http.StatusConflict, "the store is Redis: use `caddy authgate export`, or Redis's own backups (RDB or AOF), and keep a copy of signing_key_file")
	}
	keys := map[string][]byte{}
	for _, g := range a.gateways {
		for _, path := range g.KeyFiles {
			if suffix, beside := strings.CutPrefix(path, m.State.Location.File); beside && g.Sessions.State == m.State {
				if keys[backupStore+suffix], err = os.ReadFile(path); err != nil {
					return fail(http.StatusInternalServerError, "the server cannot read its signing key (%v): put the file back from an earlier backup, or reload to make a new key", err)
				}
			}
		}
	}
	begun := false
	err = m.State.File.Backup(r.Context(), func(snapshot io.Reader, size int64) error {
		begun = true
		w.Header().Set("Content-Type", archiveType)
		return writeArchive(w, keys, snapshot, size, m.Now())
	})
	if begun && err != nil {
		panic(http.ErrAbortHandler) // the status has gone out, so only this shows the client a fault
	}
	if errors.Is(err, filestore.ErrUnsound) {
		return fail(http.StatusServiceUnavailable, "%v", err) // trying again would not help
	}
	return err
}

func writeArchive(w io.Writer, keys map[string][]byte, snapshot io.Reader, size int64, now time.Time) error {
	archive := tar.NewWriter(w)
	add := func(name string, content io.Reader, size int64) error {
		if err := archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: size, ModTime: now}); err != nil {
			return err
		}
		_, err := io.Copy(archive, content)
		return err
	}
	for name, key := range keys {
		if err := add(name, bytes.NewReader(key), int64(len(key))); err != nil {
			return err
		}
	}
	if err := add(backupStore, snapshot, size); err != nil {
		return err
	}
	return archive.Close()
}

func (a *api) storeOf(issuer string) (*sessions.Manager, error) {
	var issuers []string
	for _, m := range a.stores {
		issuers = append(issuers, m.Ring.Issuer)
	}
	if at := slices.Index(issuers, issuer); at >= 0 || issuer == "" && len(issuers) == 1 {
		return a.stores[max(0, at)], nil
	}
	return nil, fail(http.StatusBadRequest, "say which store with --issuer: one of %q", issuers)
}
