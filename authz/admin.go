package authz

import (
	"net/http"

	"github.com/authgate/authgate/internal/api/admin"
)

// Admin serves the administrative API of started gateways, under /authgate/.
// It checks no credential, so keep it off every public listener.
func Admin(gateways ...*Gateway) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { serveAdmin(w, r, gateways, nil) })
}

// serveAdmin recurses, so that each kept store stays open until the answer is out.
func serveAdmin(w http.ResponseWriter, r *http.Request, gateways []*Gateway, views []admin.Gateway) {
	if len(gateways) == 0 {
		admin.Handler(views).ServeHTTP(w, r)
		return
	}
	g, run := gateways[0], gateways[0].running.Load()
	with := func(own *issuer) {
		view := admin.Gateway{Authn: run.authn, JWT: g.settings.JWT, Keys: g.keys, LastUse: run.lastUse, Now: g.now}
		if own != nil {
			view.Store = &admin.Store{Manager: own.sessions, State: own.state, Issuer: own.settings.Tokens.Issuer, KeyFiles: own.keys.Generated, Events: own.events, Now: g.now}
		}
		serveAdmin(w, r, gateways[1:], append(views, view))
	}
	switch {
	case run == nil:
		serveAdmin(w, r, gateways[1:], views)
	case g.issuing != nil || run.issuer == nil:
		with(run.issuer)
	case !g.borrow(run.issuer, with):
		with(nil)
	}
}
