package caddymodule

import (
	"net/http"

	"github.com/caddyserver/caddy/v2"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/api/admin"
)

func init() { caddy.RegisterModule(adminAPI{}) }

// adminAPI puts the gateways of the running config on Caddy's admin listener.
type adminAPI struct{}

// CaddyModule implements caddy.Module.
func (adminAPI) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "admin.api.authgate", New: func() caddy.Module { return adminAPI{} }}
}

// Routes implements caddy.AdminRouter.
func (adminAPI) Routes() []caddy.AdminRoute {
	return []caddy.AdminRoute{{Pattern: admin.Prefix, Handler: caddy.AdminHandlerFunc(func(w http.ResponseWriter, r *http.Request) error {
		// The listener of a load that failed stays up, so its own config may be gone.
		var gateways []*authz.Gateway
		if active := caddy.ActiveContext(); active.Context != nil {
			if loaded, err := active.AppIfConfigured(appID); err == nil {
				gateways = loaded.(*app).gateways
			}
		}
		authz.Admin(gateways...).ServeHTTP(w, r)
		return nil
	})}}
}

var _ caddy.AdminRouter = adminAPI{}
