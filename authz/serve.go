package authz

import (
	"errors"
	"net/http"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/intercept"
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
	origin, header := r.Header.Get("Origin"), w.Header()
	wrapped := intercept.Before(w, func(int) { g.authn.CORS.SetHeaders(header, origin) })
	err := g.serve(wrapped, r, d, next)
	wrapped.Finish(err)
	return err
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
	if c := d.proof.Caller; c != nil && c.Rotation != nil && d.proof.Credential.From.Kind == credentials.Header && rotation.Due(c.JWT, c.Rotation, d.at) {
		return g.serveRotating(w, r, c, d.proof.Credential.Value, next)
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

// serveRotating makes the successor when the response starts, so that a slow
// upstream does not use up the time for which it is repeated.
func (g *Gateway) serveRotating(w http.ResponseWriter, r *http.Request, c *authn.Caller, raw string, next Handler) error {
	wrapped := intercept.Before(w, func(int) {
		if r.Context().Err() != nil {
			return // a client that has left would never see its one successor
		}
		successor, err := g.issuing.rotator.Rotate(r.Context(), c.JWT, raw, c.Rotation, g.now())
		switch {
		case err == nil:
			rotation.Stamp(w.Header(), successor.Token)
		case !errors.Is(err, rotation.ErrSpent) && !errors.Is(err, rotation.ErrPointless):
			g.log.Warn("a token could not be rotated, so the response goes out unstamped", zap.String("jwt", c.Source), zap.Error(err))
		}
	})
	err := next.ServeHTTP(wrapped, r)
	wrapped.Finish(err)
	return err
}
