package caddymodule

import (
	"errors"
	"net/http"
	"net/netip"
	"reflect"
	"slices"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/policy/site"
)

// clientIP is the address that Caddy has settled on; zero on a Unix socket.
func clientIP(r *http.Request) netip.Addr {
	text, _ := caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string)
	address, _ := netip.ParseAddr(text)
	return address
}

// checkClientIP objects where a client could name its own address.
func (h *Handler) checkClientIP(server *caddyhttp.Server, log *zap.Logger) error {
	if !(host{server: server}).AddressesAreForgeable() {
		return nil
	}
	const fix = site.ForgeableAddress
	for _, app := range h.Apps {
		if slices.Contains(app.Bind, names.BindIP) {
			return errors.New("app " + app.Name + ": bind ip: " + fix)
		}
		if len(app.PublicTokens) > 0 && (app.RateLimit == nil || app.RateLimit.Count > 0) {
			log.Warn("app " + app.Name + ": rate_limit can be evaded, since " + fix)
		}
	}
	if slices.ContainsFunc(h.Routes, func(r config.Route) bool { return r.Limited() && r.Open() }) {
		log.Warn("a rate_limit or max_concurrent of an open route can be evaded, since " + fix)
	}
	return nil
}

func (h host) AddressesAreForgeable() bool {
	return h.server != nil && h.server.TrustedProxiesStrict == 0 && mayTrustProxies(h.server)
}

// mayTrustProxies has to look inside: Caddy clears the exported field before it
// provisions handlers, so only a config that explain has read still has it. If a
// later Caddy renames the inner one, it says yes.
func mayTrustProxies(server *caddyhttp.Server) bool {
	ranges := reflect.ValueOf(server).Elem().FieldByName("trustedProxies")
	return server.TrustedProxiesUnix || server.TrustedProxiesRaw != nil || !ranges.IsValid() || !ranges.IsZero()
}
