package authz

import (
	"net/http"
	"slices"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/wire/cors"
	"github.com/authgate/authgate/internal/wire/credentials"
	"github.com/authgate/authgate/internal/wire/response"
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
		g.cors.AnswerPreflight(w, r)
		return nil
	}
	if !g.cors.Answers() || d.action == answerEndpoint && d.endpoint.AnyOrigin {
		return g.serve(w, r, d, next)
	}
	// With a copy, d stays off the heap on the path without CORS.
	origin, rest := r.Header.Get("Origin"), &decided{g, *d, next}
	defer func() { *d = rest.decision }()
	return response.Before(w, r, rest, func(int) bool {
		g.cors.SetHeaders(w.Header(), origin)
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
		d.refused = g.running.Load().endpoints.Serve(w, r, d.endpoint)
		g.record(d)
		return nil
	}
	if offered := g.sources.OfferedMarker(r); offered != "" {
		next = choosingProtocol{offered, next}
	}
	if l := d.limits; l != nil {
		// Before the pins, so that no body is held while its request waits.
		g.takeSeats(r, d)
		defer l.leaveSeats()
		if l.standing != (ratelimit.Standing{}) {
			next = response.Editing(next, l.trail.SetHeaders)
		}
	}
	if d.pins != nil {
		defer g.pinBody(r, d)()
	}
	// A refused request is cleaned too, since an error route may forward it.
	g.prepare(r, d)
	if d.Status() != 0 {
		g.record(d)
		refusal.SkipBody(w, r)
		if d.limits != nil {
			d.limits.trail.SetHeaders(w.Header())
		}
		if d.pins.ReadsBodies() {
			dropBody(r)
		}
		return g.challenging(r, d)
	}
	if d.preflight {
		g.disarm(r)
	}
	err := g.forward(w, r, d, next)
	if _, isRefusal := err.(*refusal.Refusal); err != nil && !isRefusal { //nolint:errorlint // a wrapped one is on its way to the error routes
		return g.judgeErrorRoutes(r, d, err)
	}
	return err
}

// disarm also covers the URL as it first came, which PHP and the error routes get.
func (g *Gateway) disarm(r *http.Request) {
	cors.Disarm(r)
	if sent := g.neighbours.SentQuery(r); sent != cors.WithoutMethod(sent) {
		g.neighbours.ReplaceSentQuery(r, cors.WithoutMethod(sent))
	}
}

func (g *Gateway) forward(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	route, c, identified := d.match.Entry, d.proof.Caller, d.identified()
	closing := route
	if i := slices.IndexFunc(d.further, func(e *routes.Entry) bool { return e.CloseOnExpiry }); i >= 0 && !route.CloseOnExpiry {
		closing = d.further[i]
	}
	if identified && closing.CloseOnExpiry {
		next = &expiring{g, closing, d.proof, next}
	}
	from := d.proof.Credential.From
	if c != nil && (from.Kind == credentials.Query || from.Kind == credentials.WebSocket) {
		// Unlike an Authorization header, these do not keep shared caches away.
		next = response.Editing(next, response.MakePrivate)
	}
	// These two may yet be refused, so they count themselves.
	switch {
	case route.Login != nil && !d.preflight:
		return g.serveLogin(w, r, d, next)
	case identified && c.Access() != nil && route.Connects:
		return g.serveConnecting(w, r, d, next)
	}
	g.record(d)
	if identified && c.JWT() != nil && c.JWT().Rotation != nil && from.TakesSuccessor(r) {
		return g.serveRotating(w, r, d, next)
	}
	return next.ServeHTTP(w, r)
}
