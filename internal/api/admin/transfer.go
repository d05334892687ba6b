package admin

import (
	"cmp"
	"io"
	"net/http"
	"slices"

	"github.com/authgate/authgate/internal/issue/transfer"
	"github.com/authgate/authgate/internal/store"
)

// ExportType is the content type of an export.
const ExportType = "application/x-ndjson"

// noting tells whether anything has been written.
type noting struct {
	io.Writer
	begun bool
}

func (n *noting) Write(p []byte) (int, error) {
	n.begun = true
	return n.Writer.Write(p)
}

func (a *api) export(w http.ResponseWriter, r *http.Request) error {
	m, err := a.storeOf(r.URL.Query().Get("issuer"))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", ExportType)
	body := &noting{Writer: w}
	records, err := transfer.Export(r.Context(), m.State.Store, m.Issuer, body)
	if err == nil {
		m.Events.Handled("exported", records)
	} else if body.begun {
		panic(http.ErrAbortHandler) // the status has gone out, so only this shows the client a fault
	}
	return err
}

// maxImport bounds one request, which is checked whole before any of it is stored.
const maxImport = 64 << 20

func (a *api) importRecords(w http.ResponseWriter, r *http.Request) error {
	body := &io.LimitedReader{R: r.Body, N: maxImport}
	var entries []store.Entry
	export, err := transfer.NewReader(body)
	if err == nil {
		_, err = export.Each(func(e store.Entry) error { entries = append(entries, e); return nil })
	}
	if body.N == 0 {
		return fail(http.StatusRequestEntityTooLarge, "one request may have 64 MiB: use `caddy authgate import`, which sends an export in parts")
	} else if err != nil {
		return fail(http.StatusBadRequest, "%v", err)
	}
	// Another gateway's sessions would let its users in, so that is never done unasked.
	issuer := r.URL.Query().Get("issuer")
	if issuer == "" && !slices.ContainsFunc(a.stores, func(m *Store) bool { return m.Issuer == export.Issuer }) {
		return fail(http.StatusConflict, "the export is of the issuer %.200q, which this server does not have: if its sessions should count here, name the gateway with --issuer, such as %q", export.Issuer, a.stores[0].Issuer)
	}
	m, err := a.storeOf(cmp.Or(issuer, export.Issuer))
	if err != nil {
		return err
	}
	outcome, err := transfer.Import(r.Context(), transfer.Target{State: m.State, Sessions: m.Manager, Now: m.Now()}, entries)
	if outcome.Added > 0 {
		m.Events.Handled("imported", outcome.Added)
	}
	if err == nil {
		reply(w, http.StatusOK, outcome)
	}
	return err
}
