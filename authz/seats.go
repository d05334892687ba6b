package authz

import (
	"cmp"
	"net/http"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/policy/routes"
)

// slots belongs to the process, so the requests of a config that a reload has replaced still count.
var slots ratelimit.Slots

// seat is a slot that a request needs under a route's max_concurrent.
type seat struct {
	ratelimit.Seat
	route *routes.Entry
}

// takeSeats may wait, and may yet refuse the request. It leaves in d the seats that it has taken.
func (g *Gateway) takeSeats(r *http.Request, d *Decision) {
	l, run := d.limits, g.running.Load()
	wanted, refunded := l.seats, false
	l.seats, l.trail = l.seats[:0], cmp.Or(g.trailOf(r), &l.alone)
	for _, s := range wanted {
		if d.Status() != 0 || !l.trail.Hold(&s.Seat) {
			continue
		}
		atOnce, onlyReports := s.Seat, g.onlyReports(s.route)
		atOnce.Wait = 0
		refused := slots.Enter(r.Context(), &atOnce)
		if refused != nil && !onlyReports {
			// While it waits, it must not cost another request its allowance.
			if !refunded {
				l.standing, refunded = run.limiter.Refund(r.Context(), l.charged, g.now()), true
			}
			refused = slots.Enter(r.Context(), &s.Seat)
		}
		if refused == nil {
			l.seats = append(l.seats, s)
			continue
		}
		switch l.trail.Release(&s.Seat); {
		case !onlyReports:
			d.action, d.match, d.refused = 0, routes.Match{Entry: s.route}, refused
		case d.refused == nil:
			d.action, d.match, d.refused = passReported, routes.Match{Entry: s.route}, refused
		}
	}
	if refunded && d.Status() == 0 {
		g.afterWaiting(r, d)
	}
	l.trail.Note(l.standing)
}

// afterWaiting checks again what time can change.
func (g *Gateway) afterWaiting(r *http.Request, d *Decision) {
	var refused *refusal.Refusal
	run := g.running.Load()
	if d.at = g.now(); d.identified() {
		refused = run.authn.Recheck(r.Context(), &d.proof, d.at)
	}
	if refused == nil {
		d.limits.standing, refused = run.limiter.Take(r.Context(), d.limits.charged, d.at)
	}
	if refused != nil {
		d.action, d.refused = 0, refused
	}
}

// trailOf returns nil if no other gateway can meet r.
func (g *Gateway) trailOf(r *http.Request) *ratelimit.Trail {
	if g.neighbours.InCaddy() {
		return g.neighbours.Trail(r)
	}
	if p, ok := r.Context().Value(passageKey{}).(*passage); ok {
		return p.trail
	}
	return nil
}

func (l *limited) leaveSeats() {
	for i := range l.seats {
		l.trail.Release(&l.seats[i].Seat)
		slots.Leave(&l.seats[i].Seat)
	}
}
