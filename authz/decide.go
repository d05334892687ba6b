package authz

import (
	"net/http"

	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/routes"
)

var (
	errNotStarted = refusal.Unavailable.Because("the gateway has not been started")
	errDenied     = refusal.Forbidden.Saying("This path is closed.").Because("the route has deny; remove it to let callers in")
)

// Decide judges a request without changing what it says, though over HTTP/3 it
// looks whether a preflight has a body. It counts towards rate limits.
func (g *Gateway) Decide(r *http.Request) (d Decision) {
	if d.refused = g.decide(r, &d); d.refused == nil {
		if d.action == answerEndpoint || d.preflight || d.match.Entry.RateLimit == nil {
			return d
		}
		d.refused = g.limit(r, &d)
	}
	if route := d.match.Entry; d.refused != nil && route != nil && g.onlyReports(route) &&
		!route.Deny && d.endpoint == nil && d.refused.Status != http.StatusBadRequest {
		d.action = passReported
	}
	return d
}

func (g *Gateway) onlyReports(route *routes.Entry) bool {
	return route.ReportOnly || g.settings.ReportOnly
}

func (g *Gateway) decide(r *http.Request, d *Decision) (refused *refusal.Refusal) {
	if !g.started.Load() {
		return errNotStarted
	}
	r, preflight := g.authn.CORS.Preflight(r)
	if d.match, refused = g.routes.Find(r); refused != nil {
		return refused
	}
	if d.match.Entry == nil {
		d.match.Entry = g.anyCredential
	}
	route := d.match.Entry
	if g.issuing != nil {
		d.endpoint = g.issuing.endpoints.Find(r.URL.Path)
	}
	switch {
	case preflight && g.authn.CORS.Answers():
		d.action, d.preflight = answerPreflight, true
		return g.authn.CORS.CheckPreflight(r)
	case d.endpoint != nil && (!preflight || !g.authn.CORS.Delegates()):
		d.action = answerEndpoint
		return nil
	case route.Deny:
		return errDenied
	case preflight && g.authn.CORS.Delegates():
		d.preflight = true
		return nil
	case d.match.Closed:
		return refusal.Forbidden.Saying("This method is not allowed on this path.").
			Because("route %s guards this path, and no route covers %.20q; add one for that method", route.Name, r.Method)
	case route.Public || route.Login != nil:
		d.action = passUnread
		return nil
	}
	d.at = g.now()
	switch refused := g.authn.Identify(r, d.at, &d.proof); {
	case refused == nil:
		return g.authorize(d)
	case route.Optional && refused.Code == refusal.Missing.Code:
		return nil
	default:
		return refused
	}
}
