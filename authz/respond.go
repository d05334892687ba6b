package authz

import (
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/connect"
	"github.com/authgate/authgate/internal/intercept"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/rotation"
)

// serveRotating makes the successor when the response starts, so that a slow
// upstream does not use up the time for which it is repeated.
func (g *Gateway) serveRotating(w http.ResponseWriter, r *http.Request, c *authn.Caller, raw string, next Handler) error {
	return intercept.Before(w, r, next, func(int) bool {
		if r.Context().Err() != nil {
			return true // a client that has left would never see its one successor
		}
		successor, err := g.issuing.rotator.Rotate(r.Context(), c.JWT, raw, c.Rotation, g.now())
		switch {
		case err == nil:
			rotation.Stamp(w.Header(), successor.Token)
		case !errors.Is(err, rotation.ErrSpent) && !errors.Is(err, rotation.ErrPointless):
			g.log.Warn("a token could not be rotated, so the response goes out unstamped", zap.String("jwt", c.Source), zap.Error(err))
		}
		return true
	})
}

// serveConnecting stores that a user has connected before they hear of it.
func (g *Gateway) serveConnecting(w http.ResponseWriter, r *http.Request, id *Identity, next Handler) error {
	clientUserID := connect.ClientUserID(id.Claims)
	if clientUserID == "" {
		return next.ServeHTTP(w, r)
	}
	original := w.Header().Clone()
	return intercept.Before(w, r, next, func(status int) bool {
		if status/100 != 2 {
			return true
		}
		err := connect.MarkConnected(r.Context(), g.issuing.sessions.State.Store, id.Source, clientUserID, id.User)
		if err != nil {
			// The upstream's body may never end, so this cannot wait for the host.
			intercept.ResetHeader(w.Header(), original)
			refusal.StoreFault(err).Write(w)
			_ = http.NewResponseController(w).Flush()
		}
		return err == nil
	})
}

// recheckEvery is how long a stream may outlive its credential.
const recheckEvery = 500 * time.Millisecond

// expiring is a handler under close_on_expiry.
type expiring struct {
	gateway *Gateway
	proof   authn.Proof
	next    Handler
}

func (h *expiring) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	g := h.gateway
	return intercept.While(w, r, h.next, recheckEvery, func(streaming bool) bool {
		// A gateway that a reload has replaced no longer hears of removed keys,
		// so its streams must come back to the new one.
		return (!streaming || !g.closed.Load()) && g.authn.StillValid(r.Context(), &h.proof, g.now())
	})
}
