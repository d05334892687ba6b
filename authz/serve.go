package authz

import (
	"errors"
	"net/http"

	"go.uber.org/zap"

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
		g.cors.AnswerPreflight(w, r)
		return nil
	}
	if !g.cors.Answers() {
		return g.serve(w, r, d, next)
	}
	origin, header := r.Header.Get("Origin"), w.Header()
	wrapped := intercept.Before(w, func(int) { g.cors.SetHeaders(header, origin) })
	err := g.serve(wrapped, r, d, next)
	wrapped.Finish(err)
	return err
}

func (g *Gateway) serve(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	// A refused request is cleaned too, since an error route may forward it.
	g.prepare(r, d)
	if d.refused != nil {
		return d.refused
	}
	if c := d.caller; c != nil && c.rotation != nil && d.credential.From.Kind == credentials.Header && rotation.Due(c.jwt, c.rotation, d.at) {
		return g.serveRotating(w, r, c, d.credential.Value, next)
	}
	return next.ServeHTTP(w, r)
}

// prepare leaves in a request only what the upstream may trust.
func (g *Gateway) prepare(r *http.Request, d *Decision) {
	if d.action == passUnread {
		g.headers.Scrub(r, false, "")
		return
	}
	var (
		keep       *credentials.Source
		keepHeader string
	)
	admitted := d.Identity() != nil
	if forward := g.settings.ForwardCredential; admitted && (forward == config.ForwardAll || forward == config.ForwardJWT && d.caller.key == nil) {
		if keep = d.credential.From; keep.Kind == credentials.Header {
			keepHeader = keep.Name
		}
	}
	g.headers.Scrub(r, true, keepHeader)
	g.sources.StripPairs(r, keep)
	if admitted {
		g.headers.Set(r, d.caller.headers)
	}
}

// serveRotating makes the successor when the response starts, so that a slow
// upstream does not use up the time for which it is repeated.
func (g *Gateway) serveRotating(w http.ResponseWriter, r *http.Request, c *caller, raw string, next Handler) error {
	wrapped := intercept.Before(w, func(int) {
		if r.Context().Err() != nil {
			return // a client that has left would never see its one successor
		}
		successor, err := g.issuing.rotator.Rotate(r.Context(), c.jwt, raw, c.rotation, g.now())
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

func missingCredential(sources credentials.Sources) *refusal.Refusal {
	var places []string
	for i := range sources {
		places = append(places, sources[i].String())
	}
	return refusal.Missing.Because("there is no credential in any of %q; send one there, or mark the route public or optional", places)
}
