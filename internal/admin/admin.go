// Package admin owns the administrative API under /authgate/. It checks no
// credential: only Caddy's admin listener, or one as private, may serve it.
package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/jws"
	"github.com/authgate/authgate/internal/sessions"
	"github.com/authgate/authgate/internal/store"
)

// The API's paths.
const (
	Prefix       = "/authgate/"
	sessionsPath = Prefix + "sessions"
	revokePath   = Prefix + "revoke"
	backupPath   = Prefix + "backup"
	erasePath    = Prefix + "erase"
	exportPath   = Prefix + "export"
	importPath   = Prefix + "import"
	// recordsPath serves "explain", and is no part of the promised API.
	recordsPath = Prefix + "records"
)

// markHeader tells this API's answers from those of a site on a mistaken
// address, whose 200 would otherwise pass for a revocation.
const markHeader = "Authgate-Admin"

// Gateway is a running gateway, as far as this API goes.
type Gateway struct {
	Authn *authn.Authenticator
	// Sessions is nil for a gateway without state.
	Sessions *sessions.Manager
	// KeyFiles are the generated signing keys, beside the file store.
	KeyFiles []string
}

type api struct {
	gateways []Gateway
	// stores has one manager for each store, in a stable order.
	stores []*sessions.Manager
}

// Handler serves the API for the gateways of a process.
func Handler(gateways []Gateway) http.Handler {
	a := &api{gateways: gateways}
	for _, g := range gateways {
		m := g.Sessions
		if m != nil && !slices.ContainsFunc(a.stores, func(other *sessions.Manager) bool { return other.State == m.State }) {
			a.stores = append(a.stores, m)
		}
	}
	slices.SortFunc(a.stores, func(a, b *sessions.Manager) int { return strings.Compare(a.Ring.Issuer, b.Ring.Issuer) })
	mux := http.NewServeMux()
	mux.Handle("GET "+sessionsPath, a.handle(a.sessions))
	mux.Handle("POST "+revokePath, a.handle(a.revoke))
	mux.Handle("GET "+backupPath, a.handle(a.backup))
	mux.Handle("POST "+erasePath, a.handle(a.erase))
	mux.Handle("GET "+exportPath, a.handle(a.export))
	mux.Handle("POST "+importPath, a.handle(a.importRecords))
	mux.Handle("GET "+recordsPath, a.handle(a.records))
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

func (a *api) handle(serve func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(markHeader, "1")
		w.Header().Set("Cache-Control", "no-store")
		err := errNoStore
		if len(a.gateways) == 0 {
			err = fail(http.StatusNotFound, "this Caddy runs no authgate: load a config that has one, or name another server with --address")
		} else if len(a.stores) > 0 {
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

// readRequest returns the zero value for a body that is not exactly one T.
func readRequest[T any](w http.ResponseWriter, r *http.Request) (ask T) {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4*jws.MaxSize))
	decoder.DisallowUnknownFields()
	// A second object would be taken for done too.
	if decoder.Decode(&ask) != nil || decoder.More() {
		return *new(T)
	}
	return ask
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
