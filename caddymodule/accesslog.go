package caddymodule

import (
	"net/http"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/authgate/authgate/authz"
)

// logCaller runs before the handlers further in, so the innermost gateway is named.
func logCaller(fields *caddyhttp.ExtraLogFields, decision *authz.Decision) {
	route, source, _ := decision.Summary()
	if route != "" {
		fields.Set(zap.String("authgate_route", route))
	}
	if source != "" {
		fields.Set(zap.String("authgate_source", source))
	}
}

func logRefusal(r *http.Request, fields *caddyhttp.ExtraLogFields, decision *authz.Decision) {
	_, _, code := decision.Summary()
	switch status := decision.Status(); {
	case code == "":
	case status == 0:
		fields.Set(zap.String("authgate_reported", code))
	case status >= http.StatusInternalServerError:
		// Caddy would log the line as an error.
		caddyhttp.SetVar(r.Context(), caddyhttp.LogLevelVar, "warn")
		fallthrough
	default:
		fields.Set(zap.String("authgate_error", code))
	}
}
