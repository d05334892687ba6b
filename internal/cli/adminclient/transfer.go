package adminclient

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/cli/terminal"
	"github.com/authgate/authgate/internal/issue/transfer"
	"github.com/authgate/authgate/internal/store"
)

// Progress hears how many records are done. total is 0 while it is unknown.
type Progress func(verb string, done, total int)

// Exported is an export on disk.
type Exported struct {
	Path    string   `json:"path"`
	Records int      `json:"records"`
	Damaged []string `json:"damaged,omitempty"`
}

// Text says what was saved.
func (e Exported) Text() string {
	return fmt.Sprintf("Saved %d records in %s.\nIt holds users' data, so keep it private. It holds no signing key: copy those yourself.\n", e.Records, terminal.Printable(e.Path))
}

// Export saves an issuer's records at path, which gets its name once it is whole.
func (c *Client) Export(ctx context.Context, issuer, path string, progress Progress) (Exported, error) {
	if err := checkNewFile(path, "state.jsonl"); err != nil {
		return Exported{}, err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".authgate-export-*")
	if err != nil {
		return Exported{}, cannotSave(path, err)
	}
	defer func() { _, _ = file.Close(), os.Remove(file.Name()) }() // both fail after a success
	body, err := c.open(ctx, http.MethodGet, ofIssuer(admin.ExportPath, issuer), nil, admin.ExportType)
	if err != nil {
		return Exported{}, err
	}
	defer func() { _ = body.Close() }()
	saving := &saving{from: body, to: file}
	tail, err := verify(saving, func(done int) { progress("Exported", done, 0) })
	switch {
	case saving.fault != nil:
		return Exported{}, cannotSave(path, saving.fault)
	case err != nil && ctx.Err() != nil:
		return Exported{}, errors.New("the export was interrupted, so nothing was saved: run it again")
	case err != nil:
		return Exported{}, c.brokeOff()
	}
	if err := cmp.Or(cannotSave(path, errors.Join(file.Sync(), file.Close())), checkFree(path)); err != nil {
		return Exported{}, err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return Exported{}, cannotSave(path, err)
	}
	syncFolder(filepath.Dir(path))
	return Exported{path, tail.Records, tail.Damaged}, nil
}

// saving is an io.TeeReader that tells a fault of the disk from one of the network.
type saving struct {
	from  io.Reader
	to    io.Writer
	fault error
}

func (s *saving) Read(p []byte) (int, error) {
	n, err := s.from.Read(p)
	if _, s.fault = s.to.Write(p[:n]); s.fault != nil {
		return 0, s.fault
	}
	return n, err
}

func verify(export io.Reader, progress func(done int)) (transfer.Tail, error) {
	reader, err := transfer.NewReader(export)
	if err != nil {
		return transfer.Tail{}, err
	}
	done := 0
	return reader.Each(func(store.Entry) error {
		if done++; done%store.PageSize == 0 {
			progress(done)
		}
		return nil
	})
}

// Imported is the outcome of an import.
type Imported struct{ transfer.Outcome }

// Text says what became of the records.
func (i Imported) Text() string {
	text := fmt.Sprintf("Added %d records. Skipped %d that the store has already, or that have expired or been revoked.\n", i.Added, i.Skipped)
	if i.Conflicts > 0 {
		text += fmt.Sprintf("%d connect users have another human_id in this store, and keep it.\n", i.Conflicts)
	}
	if i.Damaged > 0 {
		text += fmt.Sprintf("%d records or pages are left out, since they were damaged in the exported store or are in this one.\n", i.Damaged)
	}
	return text
}

// partSize is where a request is full before it has a page of records.
const partSize = 4 << 20

// Import adds the export at path to a store. It checks all of it first.
func (c *Client) Import(ctx context.Context, issuer, path string, progress Progress) (done Imported, err error) {
	file, err := openExport(path)
	if err != nil {
		return done, err
	}
	defer func() { _ = file.Close() }()
	tail, err := verify(file, func(done int) { progress("Checked", done, 0) })
	if err != nil {
		return done, fmt.Errorf("nothing was imported from %s: %w", terminal.Printable(path), err)
	}
	export, err := transfer.NewReader(io.NewSectionReader(file, 0, math.MaxInt64))
	if err != nil {
		return done, err
	}
	done.Damaged = len(tail.Damaged)
	var (
		part       []store.Entry
		size, sent int
	)
	send := func() error {
		outcome, err := c.importPart(ctx, issuer, export.Issuer, part)
		done.Add(outcome)
		sent, part, size = sent+len(part), part[:0], 0
		progress("Imported", sent, tail.Records)
		return err
	}
	_, err = export.Each(func(e store.Entry) error {
		if part, size = append(part, e), size+len(e.Value); len(part) < store.PageSize && size < partSize {
			return nil
		}
		return send()
	})
	if err == nil {
		err = send()
	}
	if err != nil && done.Added > 0 {
		err = fmt.Errorf("%w; %d records were added, and the import can be repeated", err, done.Added)
	}
	return done, err
}

// importPart sends records as an export of their own.
func (c *Client) importPart(ctx context.Context, to, from string, part []store.Entry) (outcome transfer.Outcome, err error) {
	var body bytes.Buffer
	w := transfer.NewWriter(&body, from)
	for _, e := range part {
		err = cmp.Or(err, w.Add(e))
	}
	if err = cmp.Or(err, w.Finish(nil)); err == nil {
		err = call(ctx, c, http.MethodPost, ofIssuer(admin.ImportPath, to), body.Bytes(), &outcome)
	}
	return outcome, err
}

func openExport(path string) (file *os.File, err error) {
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a file: an export is read twice, so save it and name that", terminal.Printable(path))
	}
	if file, err = os.Open(path); err != nil {
		return nil, fmt.Errorf("cannot read %s (%w): name a file that `caddy authgate export` has made", terminal.Printable(path), withoutPath(err))
	}
	return file, nil
}
