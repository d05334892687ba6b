package authz

import (
	"cmp"
	"net/http"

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
	l := d.limits
	wanted := l.seats
	l.seats, l.trail = l.seats[:0], cmp.Or(g.trailOf(r), &l.alone)
	for _, s := range wanted {
		if d.Status() != 0 {
			break
		}
		if !l.trail.Hold(&s.Seat) {
			continue
		}
		onlyReports := g.onlyReports(s.route)
		if onlyReports {
			s.Wait = 0
		}
		refused := slots.Enter(r.Context(), &s.Seat)
		if refused == nil {
			l.seats = append(l.seats, s)
			continue
		}
		switch l.trail.Release(&s.Seat); {
		case !onlyReports:
			d.action, d.match, d.refused = 0, routes.Match{Entry: s.route}, refused
			g.running.Load().limiter.Refund(r.Context(), l.charged, g.now())
			l.standing = l.standing.Refunded()
		case d.refused == nil:
			d.action, d.match, d.refused = passReported, routes.Match{Entry: s.route}, refused
		}
	}
	l.trail.Note(l.standing)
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
