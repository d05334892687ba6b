// Package admin owns the administrative API under /authgate/: its paths, its
// bodies and its server. It checks no credential: only Caddy's admin listener,
// or one as private, may serve it.
package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/verify/apikey"
	"github.com/authgate/authgate/internal/verify/lastuse"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// The API's paths.
const (
	Prefix       = "/authgate/"
	SessionsPath = Prefix + "sessions"
	RevokePath   = Prefix + "revoke"
	BackupPath   = Prefix + "backup"
	ErasePath    = Prefix + "erase"
	ExportPath   = Prefix + "export"
	ImportPath   = Prefix + "import"
	KeysPath     = Prefix + "keys"
	// RecordsPath serves "explain", and is no part of the promised API.
	RecordsPath = Prefix + "records"
)

// MarkHeader tells this API's answers from those of a site on a mistaken
// address, whose 200 would otherwise pass for a revocation.
const MarkHeader = "Authgate-Admin"

// Gateway is a running gateway, as far as this API goes.
type Gateway struct {
	Authn   *authn.Authenticator
	JWT     []config.JWT
	Keys    *apikey.Keys
	LastUse *lastuse.Log
	Now     func() time.Time
	// Store is nil for a gateway without state.
	Store *Store
}

// Store is a gateway's state, with what works on it.
type Store struct {
	*sessions.Manager
	State  *state.State
	Issuer string
	// KeyFiles are the generated signing keys, beside the file store.
	KeyFiles []string
	Events   *observe.Events
	Now      func() time.Time
}

type api struct {
	gateways []Gateway
	// stores has one gateway's view of each store, in a stable order.
	stores []*Store
}

// Handler serves the API for the gateways of a process.
func Handler(gateways []Gateway) http.Handler {
	a := &api{gateways: gateways}
	for _, g := range gateways {
		if g.Store != nil && !slices.ContainsFunc(a.stores, func(other *Store) bool { return other.State == g.Store.State }) {
			a.stores = append(a.stores, g.Store)
		}
	}
	slices.SortFunc(a.stores, func(a, b *Store) int { return strings.Compare(a.Issuer, b.Issuer) })
	mux := http.NewServeMux()
	mux.Handle("GET "+SessionsPath, a.handle(a.sessions))
	mux.Handle("POST "+RevokePath, a.handle(a.revoke))
	mux.Handle("GET "+BackupPath, a.handle(a.backup))
	mux.Handle("POST "+ErasePath, a.handle(a.erase))
	mux.Handle("GET "+ExportPath, a.handle(a.export))
	mux.Handle("POST "+ImportPath, a.handle(a.importRecords))
	mux.Handle("GET "+RecordsPath, a.handle(a.records))
	mux.Handle("GET "+KeysPath, a.handleAlways(a.keys))
	return mux
}

// failure is an error with its status. Its text is one sentence with the fix.
type failure struct {
	status int
	text   string
}

func (f failure) Error() string { return f.text }

func fail(status int, format string, args ...any) error {
	return failure{status, fmt.Sprintf(format, args...)}
}

var errNoStore = fail(http.StatusConflict, "the gateway has no store: add `store file` to the authgate block and reload")

// handle is for what needs a store.
func (a *api) handle(serve func(http.ResponseWriter, *http.Request) error) http.Handler {
	return a.handleAlways(func(w http.ResponseWriter, r *http.Request) error {
		if len(a.stores) == 0 {
			return errNoStore
		}
		return serve(w, r)
	})
}

func (a *api) handleAlways(serve func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(MarkHeader, "1")
		w.Header().Set("Cache-Control", "no-store")
		err := fail(http.StatusNotFound, "this Caddy runs no authgate: load a config that has one, or name another server with --address")
		if len(a.gateways) > 0 {
			err = serve(w, r)
		}
		if err == nil {
			return
		}
		f, ok := errors.AsType[failure](err)
		if store.IsDamaged(err) {
			f = failure{http.StatusServiceUnavailable, err.Error()}
		} else if !ok {
			f = failure{http.StatusServiceUnavailable, "the store fails (" + err.Error() + "): try again once the server's log shows that it works"}
		}
		// The shape of Caddy's own errors.
		reply(w, f.status, struct {
			Error string `json:"error"`
		}{f.text})
	})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only when the client has left
}

// readRequest returns the zero value for a body that is not exactly one T, and
// an error too if its syntax is the reason.
func readRequest[T any](w http.ResponseWriter, r *http.Request) (ask T, _ error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 4*credentials.MaxSize))
	if err != nil || len(body) == 0 {
		return ask, nil
	}
	body = bytes.TrimPrefix(body, []byte("\uFEFF"))
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	// A second object would be taken for done too.
	if decoder.Decode(&ask) != nil || decoder.More() {
		if fault := textfile.CheckJSON(string(body)); fault != nil {
			err = fail(http.StatusBadRequest, "the body is not valid JSON: %s", fault.Error())
		}
		return *new(T), err
	}
	return ask, nil
}

// keepAlive returns a function for long work to call now and then. It tells the
// client, about once a second, that the server has not fallen silent.
func keepAlive(w http.ResponseWriter) func() {
	last := time.Now()
	return func() {
		if time.Since(last) > time.Second {
			last = time.Now()
			w.WriteHeader(http.StatusProcessing)
		}
	}
}
