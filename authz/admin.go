package authz

import (
	"net/http"

	"github.com/authgate/authgate/internal/api/admin"
)

// Admin serves the administrative API of started gateways, under /authgate/.
// It checks no credential, so keep it off every public listener.
func Admin(gateways ...*Gateway) http.Handler {
	var started []admin.Gateway
	for _, g := range gateways {
		run := g.running.Load()
		if run == nil {
			continue
		}
		var store *admin.Store
		if run.issuer != nil {
			store = &admin.Store{Manager: run.sessions, State: run.state, Issuer: g.settings.Tokens.Issuer, KeyFiles: run.keys.Generated, Events: run.events, Now: g.now}
		}
		started = append(started, admin.Gateway{Authn: run.authn, JWT: g.settings.JWT, Store: store})
	}
	return admin.Handler(started)
}
