package authz

import (
	"net/http"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/intercept"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/rotation"
)

// Handler is a handler that can fail, as Caddy's can.
type Handler interface {
	ServeHTTP(http.ResponseWriter, *http.Request) error
}

// Serve carries out a decision: it changes r for the upstream and calls next,
// or answers by itself. The error is next's, or that of a refusal which is left
// to the host to write. Most programs want [Gateway.Middleware] instead.
func (g *Gateway) Serve(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	if d.action == answerPreflight && d.refused == nil {
		g.record(d)
		g.authn.CORS.AnswerPreflight(w, r)
		return nil
	}
	if !g.authn.CORS.Answers() {
		return g.serve(w, r, d, next)
	}
	// With a copy, d stays off the heap on the path without CORS.
	origin, rest := r.Header.Get("Origin"), &decided{g, *d, next}
	defer func() { d.action, d.refused = rest.decision.action, rest.decision.refused }()
	return intercept.Before(w, r, rest, func(int) bool {
		g.authn.CORS.SetHeaders(w.Header(), origin)
		return true
	})
}

// decided is the rest of Serve as a handler.
type decided struct {
	gateway  *Gateway
	decision Decision
	next     Handler
}

func (h *decided) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	return h.gateway.serve(w, r, &h.decision, h.next)
}

func (g *Gateway) serve(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	if d.action == answerEndpoint {
		d.refused = g.issuing.endpoints.Serve(w, r, d.endpoint)
		g.record(d)
		return nil
	}
	// A refused request is cleaned too, since an error route may forward it.
	g.prepare(r, d)
	if d.Status() != 0 {
		g.record(d)
		return d.refused
	}
	route, c, identified := d.match.Entry, d.proof.Caller, d.Identity() != nil
	if identified && route.CloseOnExpiry {
		next = &expiring{g, route, d.proof, next}
	}
	// These two may yet be refused, so they count themselves.
	switch {
	case route.Login != nil && !d.preflight:
		return g.serveLogin(w, r, d, next)
	case identified && c.Access != nil && route.Connects:
		return g.serveConnecting(w, r, d, next)
	}
	g.record(d)
	if identified && c.Rotation != nil && d.proof.Credential.From.Kind == credentials.Header && rotation.Due(c.JWT, c.Rotation, d.at) {
		return g.serveRotating(w, r, c, d.proof.Credential.Value, next)
	}
	return next.ServeHTTP(w, r)
}

// prepare leaves in a request only what the upstream may trust.
func (g *Gateway) prepare(r *http.Request, d *Decision) {
	// Under report_only the upstream still checks credentials itself.
	if d.action == passUnread || d.action == passReported || d.refused == nil && g.onlyReports(d.match.Entry) {
		g.authn.Headers.Scrub(r, false, g.passwordHeader(r))
	} else {
		var keepHeader string
		keep := g.forwarded(d)
		if keep != nil && keep.Kind == credentials.Header {
			keepHeader = keep.Name
		}
		g.authn.Headers.Scrub(r, true, keepHeader)
		g.authn.Sources.StripPairs(r, keep)
	}
	if d.Identity() == nil {
		return
	}
	c := d.proof.Caller
	if g.authn.SignsIdentities {
		if err := g.issuing.identity.Set(r, c.Identity, c.End(), &c.IdentityToken, d.at); err != nil {
			d.refused = refusal.Unavailable.Because("the identity token cannot be signed: %v; check its signing key", err)
			return
		}
	}
	g.authn.Headers.Set(r, c.Headers)
}

// passwordHeader spares Basic credentials, which share their header with the
// identity token but cannot pass for one.
func (g *Gateway) passwordHeader(r *http.Request) string {
	if !g.authn.SignsIdentities || len(r.Header["Authorization"]) != 1 {
		return ""
	}
	if _, _, basic := r.BasicAuth(); !basic {
		return ""
	}
	return "Authorization"
}

// forwarded returns the source whose credential reaches the upstream, or nil.
func (g *Gateway) forwarded(d *Decision) *credentials.Source {
	forward := g.settings.ForwardCredential
	if d.Identity() == nil || forward == config.ForwardNone || forward == config.ForwardJWT && d.proof.Caller.Key != nil {
		return nil
	}
	return d.proof.Credential.From
}
