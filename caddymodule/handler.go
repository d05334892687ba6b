package caddymodule

import (
	"errors"
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/site"
)

func init() { caddy.RegisterModule(Handler{}) }

// Handler lets a request pass if its JWT or API key and its route allow it, and
// tells the next handler who is calling.
type Handler struct {
	config.Gateway

	// HandleErrors passes refusals to Caddy's error routes, with the
	// placeholders {http.auth.error.code} and {http.auth.error.description}.
	// Default: the gateway writes them as JSON.
	HandleErrors bool `json:"handle_errors,omitempty"`

	app        *app
	gateway    *authz.Gateway
	neighbours *site.Neighbours
	logsAccess bool
}

// CaddyModule implements caddy.Module.
func (Handler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.authgate", New: func() caddy.Module { return new(Handler) }}
}

// Provision implements caddy.Provisioner.
func (h *Handler) Provision(ctx caddy.Context) error {
	loaded, err := ctx.App(appID)
	if err != nil {
		return err
	}
	h.app = loaded.(*app)
	server, _ := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	h.neighbours = site.NewNeighbours(host{server: server})
	options := authz.Options{Logger: ctx.Logger(), DataDir: caddy.AppDataDir(), ClientIP: clientIP, Neighbours: h.neighbours, Stores: h.app.stores}
	if h.gateway, err = authz.New(&h.Gateway, options); err != nil {
		return err
	}
	h.logsAccess = server == nil || server.Logs != nil
	if err := h.checkClientIP(server, ctx.Logger()); err != nil {
		return err
	}
	h.warnOfDroppedHeaders(server, ctx.Logger())
	return h.app.add(h.gateway)
}

// ServeHTTP implements caddyhttp.MiddlewareHandler.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	_ = h.app.Start() // a gateway that has not started refuses every request
	decision := h.gateway.Decide(r)
	setUser(r, decision.Placeholders(), h.app.nests)

	if h.logsAccess {
		if fields, ok := r.Context().Value(caddyhttp.ExtraLogFieldsCtxKey).(*caddyhttp.ExtraLogFields); ok {
			logCaller(fields, &decision)
			// Deferred, because a proxy that breaks off a response panics.
			defer logRefusal(r, fields, &decision)
		}
	}

	if err := h.gateway.Serve(w, r, &decision, next); err != nil {
		return h.answer(w, r, err)
	}
	return nil
}

// answer writes a refusal, and leaves any other error to Caddy.
func (h *Handler) answer(w http.ResponseWriter, r *http.Request, err error) error {
	// A refusal that an inner gateway has handed to Caddy is wrapped, and stays so.
	if _, forCaddy := errors.AsType[caddyhttp.HandlerError](err); forCaddy {
		return err
	}
	refused, ok := errors.AsType[*refusal.Refusal](err)
	if !ok {
		return err
	}
	if h.HandleErrors {
		replacerOf(r).Set("http.auth.error.code", refused.Code)
		replacerOf(r).Set("http.auth.error.description", refused.Description)
	}
	// Error routes cannot speak gRPC, and must not answer with the very file that was refused.
	if !h.HandleErrors || refusal.IsGRPC(r) || h.neighbours.ErrorRoutesLeak(r, refused.Status) {
		refused.Answer(w, r)
		return nil
	}
	refused.SetHeaders(w.Header())
	return caddyhttp.Error(refused.Status, refused)
}

var (
	_ caddy.Provisioner           = (*Handler)(nil)
	_ caddyhttp.MiddlewareHandler = (*Handler)(nil)
)
