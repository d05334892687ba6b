package authz

import (
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/api/login"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/wire/credentials"
	"github.com/authgate/authgate/internal/wire/response"
)

// serveRotating makes the successor when the response starts, so that a slow
// upstream does not use up the time for which it is repeated.
func (g *Gateway) serveRotating(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	c, raw := d.proof.Caller, d.proof.Credential.Value
	token, memo := g.running.Load().authn.TokenOf(c), c.JWT().Rotation
	if !rotation.Due(&token, memo, d.at) {
		return next.ServeHTTP(w, r)
	}
	return response.Before(w, r, next, func(int) bool {
		if r.Context().Err() != nil {
			return true // a client that has left would never see its one successor
		}
		// A token of its own, or the one above would be on the heap also when none is due.
		successor, err := g.running.Load().rotator.Rotate(r.Context(), new(g.running.Load().authn.TokenOf(c)), raw, memo, g.now())
		switch {
		case err == nil:
			response.Stamp(w.Header(), successor.Token)
		case !errors.Is(err, rotation.ErrSpent) && !errors.Is(err, rotation.ErrPointless):
			g.log.Warn("a token could not be rotated, so the response goes out unstamped", zap.String("jwt", c.Source()), zap.Error(err))
		}
		return true
	})
}

func (g *Gateway) serveLogin(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	// Deferred, because a proxy that breaks off a response panics.
	defer g.record(d)
	err := login.Attempt{Settings: d.match.Entry.Login, Client: g.clientOf(r), Sessions: g.running.Load().sessions, Began: g.now(), Log: g.log}.Serve(w, r, next)
	if refused, ok := errors.AsType[*refusal.Refusal](err); ok {
		d.action, d.refused = passUnread, refused // no longer merely reported
		refusal.SkipBody(w, r)
	}
	return err
}

// serveConnecting stores that a user has connected before they hear of it.
func (g *Gateway) serveConnecting(w http.ResponseWriter, r *http.Request, d *Decision, next Handler) error {
	// The hook leaves d alone, which so stays off the heap.
	var refused *refusal.Refusal
	defer func() {
		d.refused = refused
		g.record(d)
	}()
	c := d.proof.Caller
	clientUserID := connect.ClientUserID(c.Claims())
	if clientUserID == "" {
		return next.ServeHTTP(w, r)
	}
	original := w.Header().Clone()
	return response.Before(w, r, next, func(status int) bool {
		if status/100 != 2 {
			return true
		}
		err := connect.MarkConnected(r.Context(), g.running.Load().state.Store, c.Source(), clientUserID, c.User())
		if err != nil {
			// The upstream's body may never end, so this cannot wait for the host.
			response.ResetHeader(w.Header(), original)
			refused = refusal.StoreFault(err)
			refusal.SkipBody(w, r)
			refused.Write(w)
			_ = http.NewResponseController(w).Flush()
		}
		return err == nil
	})
}

// choosingProtocol is the handler of a handshake that has a credential among its subprotocols.
type choosingProtocol struct {
	offered string
	next    Handler
}

func (h choosingProtocol) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	return response.Before(w, r, h.next, func(status int) bool {
		if status == http.StatusSwitchingProtocols || r.Method == http.MethodConnect && status == http.StatusOK {
			credentials.ChooseProtocol(w.Header(), h.offered)
		}
		return true
	})
}

// recheckEvery is how long a stream may outlive its credential.
const recheckEvery = 500 * time.Millisecond

// expiring is a handler under close_on_expiry.
type expiring struct {
	gateway *Gateway
	route   *routes.Entry
	proof   authn.Proof
	next    Handler
}

func (h *expiring) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	g := h.gateway
	reportOnly, reported := g.onlyReports(h.route), false
	return response.While(w, r, h.next, recheckEvery, func(streaming bool) bool {
		var cause string
		switch {
		case reported:
			return true
		case streaming && g.closed.Load():
			// A gateway that a reload has replaced no longer hears of removed keys,
			// so its streams must come back to the new one.
			cause = "the config has been replaced"
		case g.running.Load().authn.Recheck(r.Context(), &h.proof, g.now()) == nil:
			return true
		default:
			cause = "the credential is no longer valid, or cannot be checked"
		}
		message := "close_on_expiry: closed"
		if reported = reportOnly; reported {
			message = "report_only: would be closed"
		}
		g.log.Info(message, zap.String("route", h.route.Name), zap.String("source", h.proof.Caller.Source()), zap.String("cause", cause))
		return reportOnly
	})
}
