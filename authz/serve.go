package authz

import (
	"net/http"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/intercept"
	"github.com/authgate/authgate/internal/login"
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
		g.authn.CORS.AnswerPreflight(w, r)
		return nil
	}
	if !g.authn.CORS.Answers() {
		return g.serve(w, r, d, next)
	}
	origin := r.Header.Get("Origin")
	return intercept.Before(w, r, decided{g, *d, next}, func(int) bool {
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

func (h decided) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	return h.gateway.serve(w, r, &h.decision, h.next)
}

func (g *Gateway) serve(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	if d.action == answerEndpoint {
		_ = g.issuing.endpoints.Serve(w, r, d.endpoint)
		return nil
	}
	// A refused request is cleaned too, since an error route may forward it.
	g.prepare(r, d)
	if d.refused != nil {
		return d.refused
	}
	switch c, route := d.proof.Caller, d.match.Entry; {
	case d.action == passUnread && route.Login != nil:
		return login.Attempt{Settings: route.Login, Client: g.authn.ClientOf(r), Sessions: &g.issuing.sessions, Log: g.log}.Serve(w, r, next)
	case c == nil:
	case c.Rotation != nil && d.proof.Credential.From.Kind == credentials.Header && rotation.Due(c.JWT, c.Rotation, d.at):
		return g.serveRotating(w, r, c, d.proof.Credential.Value, next)
	case c.Access != nil && route.Connects:
		return g.serveConnecting(w, r, c.Identity, next)
	}
	return next.ServeHTTP(w, r)
}

// prepare leaves in a request only what the upstream may trust.
func (g *Gateway) prepare(r *http.Request, d *Decision) {
	if d.action == passUnread {
		g.authn.Headers.Scrub(r, false, "")
		return
	}
	var (
		keep       *credentials.Source
		keepHeader string
	)
	admitted := d.Identity() != nil
	if forward := g.settings.ForwardCredential; admitted && (forward == config.ForwardAll || forward == config.ForwardJWT && d.proof.Caller.Key == nil) {
		if keep = d.proof.Credential.From; keep.Kind == credentials.Header {
			keepHeader = keep.Name
		}
	}
	g.authn.Headers.Scrub(r, true, keepHeader)
	g.authn.Sources.StripPairs(r, keep)
	if admitted {
		g.authn.Headers.Set(r, d.proof.Caller.Headers)
	}
}
