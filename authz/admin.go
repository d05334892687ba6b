package authz

import (
	"net/http"

	"github.com/authgate/authgate/internal/api/admin"
)

// Admin serves the administrative API of started gateways, under /authgate/.
// It checks no credential, so keep it off every public listener.
func Admin(gateways ...*Gateway) http.Handler {
	var running []admin.Gateway
	for _, g := range gateways {
		if !g.started.Load() {
			continue
		}
		view := admin.Gateway{Authn: &g.authn}
		if g.issuing != nil {
			view.KeyFiles = g.issuing.generated
		}
		running = append(running, view)
	}
	return admin.Handler(running)
}
