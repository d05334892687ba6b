package authz

import (
	"net/http"

	"github.com/authgate/authgate/internal/admin"
)

// Admin serves the administrative API of started gateways, under /authgate/.
// It checks no credential, so keep it off every public listener.
func Admin(gateways ...*Gateway) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var running []admin.Gateway
		for _, g := range gateways {
			if !g.started.Load() {
				continue
			}
			view := admin.Gateway{Authn: &g.authn, Sessions: g.authn.Sessions}
			if g.issuing != nil {
				view.KeyFiles = g.issuing.generated
			}
			if g.issuing != nil && g.issuing.kept {
				var giveBack func()
				view.Sessions, giveBack = g.borrowKept()
				defer giveBack()
			}
			running = append(running, view)
		}
		admin.Handler(running).ServeHTTP(w, r)
	})
}
