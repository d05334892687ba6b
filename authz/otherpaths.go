package authz

import (
	"net/http"
	"net/url"
	"slices"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/routes"
)

var errTooManyWays = refusal.Ambiguous.Saying("The gateway cannot tell where this request leads.").
	Because("too many rewrites behind the gateway depend on other handlers; put authgate behind them")

var errPinnedLater = refusal.Forbidden.
	Because("an error route leads to a path whose pins this request has not had; keep error routes off that path, or list both paths in one route")

var errRequeried = refusal.Forbidden.Saying("A rewrite would change the parameters that this route sets.").
	Because("a rewrite behind the gateway removes a pinned parameter, or adds one that is pinned or dropped; keep {query} in the rewrite, or rewrite before the gateway")

// mayHaveOtherPaths is apart from judgeOtherPaths, whose large frame would make each
// connection's stack grow again after every collection.
func (g *Gateway) mayHaveOtherPaths(judged string, d *Decision) bool {
	scripts := g.neighbours.Scripts()
	return (len(g.entries) > 0 || scripts.FastCGI) && (g.neighbours.Reworked() || scripts.In(judged) || g.risksPins(d))
}

// judgeOtherPaths holds a request to the routes of all other paths that it is
// acted on under. Finding those is costly, so it first tries a cheap guess that
// has them all, and is done if none of that would make a difference.
func (g *Gateway) judgeOtherPaths(r *http.Request, seen *url.URL, judged string, d *Decision) {
	own := routes.Other{Method: r.Method, Path: judged}
	trial, scratch := otherPaths{gateway: g, judged: d.match, decision: *d}, routes.Borrow()
	trial.judgeReadings(r, own, d.match.Entry, scratch)
	known := g.neighbours.MayActOn(r, seen, scratch, func(other routes.Other) { trial.judge(r, other, scratch) })
	if scratch.Return(); known && !trial.changed && !g.risksPins(d) {
		return
	}

	exact := otherPaths{gateway: g, judged: d.match, decision: *d}
	exact.judgeReadings(r, own, d.match.Entry, new(routes.Scratch))
	if g.neighbours.Reworked() || g.risksPins(&exact.decision) {
		exact.replay(r, seen)
	}
	*d = exact.decision
}

// risksPins reports whether a later handler could undo what d does to the query.
func (g *Gateway) risksPins(d *Decision) bool {
	return d.pins != nil && g.neighbours.Requeries() && d.pins.HoldsQuery()
}

// replay judges where the request really goes. New pins may send it elsewhere, so it
// goes again with them. That ends, as a route's pins are added only once.
func (p *otherPaths) replay(r *http.Request, seen *url.URL) {
	for g, d := p.gateway, &p.decision; !p.final; {
		onward, at, applied := r.Clone(r.Context()), *seen, d.pins
		onward.URL, onward.Trailer = &at, nil
		g.clean(onward, d)
		applied.Apply(onward)
		if d.identified() {
			g.headers.Set(onward, &d.proof.Caller.Brief, notesOf(d.proof.Caller).headers)
		}
		others, queries, complete := g.neighbours.ActsOn(r, onward, d.Placeholders())
		if p.judgeAll(r, others, complete); d.pins != applied {
			continue
		}
		if applied.HoldsQuery() && slices.ContainsFunc(queries, func(query string) bool { return !applied.Survives(query) }) {
			p.refuse(errRequeried)
		}
		return
	}
}

// judgeErrorRoutes does the same once a later handler has failed, and returns
// the error or the refusal that takes its place.
func (g *Gateway) judgeErrorRoutes(r *http.Request, d *Decision, failure error) error {
	others, complete := g.neighbours.ErrorRoutesActOn(r, failure, d.Placeholders())
	if len(others) == 0 && complete {
		return failure
	}
	paths := otherPaths{gateway: g, judged: d.match, decision: *d}
	if paths.judgeAll(r, others, complete); len(paths.decision.pins.Lines(false)) > len(d.pins.Lines(false)) {
		paths.refuse(errPinnedLater)
	}
	if !paths.final {
		return failure
	}
	*d = paths.decision
	g.logRefusal(d)
	return g.challenging(r, d)
}

// otherPaths takes a decision on from the route that was judged first.
type otherPaths struct {
	gateway  *Gateway
	judged   routes.Match
	decision Decision
	// final is set once a refusal stands, and changed once anything has been added.
	final, changed bool
}

func (p *otherPaths) judgeAll(r *http.Request, others []routes.Other, complete bool) {
	for _, other := range others {
		p.judge(r, other, new(routes.Scratch))
	}
	if !complete {
		p.refuse(errTooManyWays)
	}
}

func (p *otherPaths) judge(r *http.Request, other routes.Other, scratch *routes.Scratch) {
	p.judgeOne(r, other)
	p.judgeReadings(r, other, nil, scratch)
}

func (p *otherPaths) judgeReadings(r *http.Request, of routes.Other, judged *routes.Entry, scratch *routes.Scratch) {
	p.refuse(p.gateway.neighbours.Scripts().Readings(of, judged, scratch, func(reading routes.Other) { p.judgeOne(r, reading) }))
}

func (p *otherPaths) refuse(refused *refusal.Refusal) {
	if refused != nil && !p.final {
		p.decision.action, p.decision.refused, p.final, p.changed = 0, refused, true, true
	}
}

func (p *otherPaths) judgeOne(r *http.Request, other routes.Other) {
	if p.final {
		return
	}
	g, d := p.gateway, &p.decision
	match, applies, refused := g.routes.Further(r, p.judged, other)
	if p.refuse(refused); !applies {
		return
	}
	there := Decision{match: g.orDefault(match), other: other.Path, preflight: d.preflight, at: d.at, pins: d.pins}
	if d.identified() {
		there.proof = d.proof
	}
	route := there.match.Entry
	if there.refused = g.judge(r, &there); there.pins != d.pins {
		d.pins, p.changed = there.pins, true
	}
	switch {
	case there.refused != nil:
		if p.final = !g.waives(&there); p.final || d.refused == nil {
			*d, p.changed = there, true
		}
		return
	case d.refused == nil && d.proof.Caller == nil && there.proof.Caller != nil && d.match.Entry.Login == nil:
		// An open route had no need of the credential, which has now been checked.
		d.action, d.proof, d.at, p.changed = 0, there.proof, there.at, true
	}
	// A key's limits hold as soon as one route enforces.
	enforcesMore := g.onlyReports(d.match.Entry) && !g.onlyReports(route) && there.proof.Caller != nil
	if (route.Limited() || route.CloseOnExpiry || enforcesMore) && route.Route != d.match.Entry.Route &&
		!slices.ContainsFunc(d.further, func(e *routes.Entry) bool { return e.Route == route.Route }) {
		d.further, p.changed = append(slices.Clip(d.further), route), true
	}
}
