package authz

import (
	"net/http"
	"net/url"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/wire/upstream"
)

var (
	errNotStarted = refusal.Unavailable.Because("the gateway has not been started")
	errDenied     = refusal.Forbidden.Saying("This path is closed.").Because("the route has deny; remove it to let callers in")
	errTunnel     = refusal.Ambiguous.Saying("CONNECT opens nothing here but a WebSocket.").
			Because("an upstream would read what follows this CONNECT as requests that nobody has judged; send a plain request")
)

// Decide judges a request without changing what it says, though over HTTP/3 it
// looks whether a preflight has a body. It counts towards rate limits.
func (g *Gateway) Decide(r *http.Request) (d Decision) {
	g.decide(r, &d)
	if d.refused == nil && d.action != answerEndpoint && !d.preflight {
		g.applyLimits(r, &d)
	}
	if g.waives(&d) {
		d.action = passReported
	}
	return d
}

// waives reports whether report_only lets a refused request through.
func (g *Gateway) waives(d *Decision) bool {
	route := d.match.Entry
	return d.refused != nil && route != nil && g.onlyReports(route) &&
		!route.Deny && d.endpoint == nil && d.refused.Status != http.StatusBadRequest
}

func (g *Gateway) onlyReports(route *routes.Entry) bool {
	return route.ReportOnly || g.settings.ReportOnly
}

func (g *Gateway) decide(r *http.Request, d *Decision) {
	if g.running.Load() == nil {
		d.refused = errNotStarted
		return
	}
	r, preflight := g.cors.Preflight(r)
	seen := g.neighbours.Seen(r)
	judged, refused := g.place(r, &seen, d)
	switch {
	case refused != nil:
		d.refused = refused
	case d.endpoint != nil && d.endpoint.AnyOrigin:
		d.action = answerEndpoint
	case preflight && g.cors.Answers():
		d.action, d.preflight, d.refused = answerPreflight, true, g.cors.CheckPreflight(r)
	case d.endpoint != nil && !preflight:
		d.action = answerEndpoint
	default:
		d.preflight = preflight
		switch d.refused = g.judge(r, d); {
		case d.refused != nil && !g.waives(d):
			g.answerForKeptStore(seen.Path, d)
		case g.mayHaveOtherPaths(judged, d):
			g.judgeOtherPaths(r, &seen, judged, d)
		}
	}
}

// answerForKeptStore is for the endpoints of a store that the config has dropped. The
// paths are the upstream's again, but a 401 would make a client drop its refresh token.
func (g *Gateway) answerForKeptStore(path string, d *Decision) {
	if kept := g.running.Load().issuer; g.issuing == nil && kept != nil && kept.paths[path] != nil && d.refused.Status == http.StatusUnauthorized {
		*d = Decision{action: answerEndpoint, match: d.match, endpoint: kept.paths[path]}
	}
}

// place finds a request's route and endpoint, and returns the path that the route is for.
func (g *Gateway) place(r *http.Request, seen *url.URL, d *Decision) (judged string, refused *refusal.Refusal) {
	// Caddy's proxy knows of no other protocol, and would pass the stream on bare.
	if protocol := routes.ConnectProtocol(r); protocol != "" && protocol != "websocket" && (g.neighbours.InCaddy() || upstream.CarriesHTTP(protocol)) {
		return "", errTunnel
	}
	match, refused := g.routes.FindAt(r, r.Method, seen)
	if refused != nil {
		return "", refused
	}
	judged = seen.Path
	asked, caught := g.neighbours.Asked(r, seen.Path)
	if caught && g.neighbours.RoutesByAsked(seen.Path) {
		askedMatch, refused := g.routes.FindAt(r, r.Method, &asked)
		if refused != nil {
			return "", refused
		}
		match, judged = routes.BehindFrontScript(askedMatch, match), asked.Path
	}
	d.match = g.orDefault(match)
	if d.endpoint = g.ownPaths[seen.Path]; d.endpoint == nil && caught {
		d.endpoint = g.ownPaths[asked.Path]
	}
	return judged, nil
}

func (g *Gateway) orDefault(match routes.Match) routes.Match {
	if match.Entry == nil {
		match.Entry = g.anyCredential
	}
	return match
}

// judge applies the route in d.
func (g *Gateway) judge(r *http.Request, d *Decision) *refusal.Refusal {
	refused := g.admit(r, d)
	if d.match.Entry.Pinned() {
		return g.planPins(r, d, refused)
	}
	return refused
}

// admit identifies the caller, unless d has one, and asks whether the route lets them in.
func (g *Gateway) admit(r *http.Request, d *Decision) *refusal.Refusal {
	route := d.match.Entry
	switch {
	case route.Deny:
		return errDenied
	case d.preflight:
		return nil
	case d.match.Closed:
		return refusal.Forbidden.Saying("This method is not allowed on this path.").
			Because("route %s guards this path, and no route covers %.20q; add one for that method", route.Name, r.Method)
	case route.Public || route.Login != nil:
		d.action = passUnread
		return nil
	case d.proof.Caller != nil:
		return g.authorize(d)
	}
	d.at = g.now()
	switch refused := g.running.Load().authn.Identify(r, d.at, &d.proof); {
	case refused == nil:
		return g.authorize(d)
	// What an outer gateway has accepted and removed need not be known here.
	case route.Optional && d.proof.Bare && d.proof.Caller == nil:
		return nil
	default:
		return refused
	}
}
