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
)

// clientIP is the address that Caddy has settled on; zero on a Unix socket.
func clientIP(r *http.Request) netip.Addr {
	text, _ := caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string)
	address, _ := netip.ParseAddr(text)
	return address
}

// checkClientIP objects where a client could name its own address.
func (h *Handler) checkClientIP(server *caddyhttp.Server, log *zap.Logger) error {
	if server == nil || server.TrustedProxiesStrict > 0 || !mayTrustProxies(server) {
		return nil
	}
	const fix = "behind trusted_proxies a client can name its own address: add trusted_proxies_strict to the servers block"
	for _, app := range h.Apps {
		if slices.Contains(app.Bind, names.BindIP) {
			return errors.New("app " + app.Name + ": bind ip: " + fix)
		}
		if len(app.PublicTokens) > 0 && (app.RateLimit == nil || app.RateLimit.Count > 0) {
			log.Warn("app " + app.Name + ": rate_limit can be evaded, since " + fix)
		}
	}
	if slices.ContainsFunc(h.Routes, func(r config.Route) bool { return r.RateLimit != nil && r.Open() }) {
		log.Warn("the rate_limit of an open route can be evaded, since " + fix)
	}
	return nil
}

// mayTrustProxies has to look inside: Caddy clears the exported field before it
// provisions handlers. If a later Caddy renames this one, it says yes.
func mayTrustProxies(server *caddyhttp.Server) bool {
	ranges := reflect.ValueOf(server).Elem().FieldByName("trustedProxies")
	return server.TrustedProxiesUnix || !ranges.IsValid() || !ranges.IsZero()
}
