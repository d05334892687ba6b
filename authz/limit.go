package authz

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/policy/routes"
)

// limitTable is a gateway's limits, with the names that they are counted under.
type limitTable struct {
	byRoute map[*config.Route]*routeLimits
	// claims are the paths that per names, in the order of a caller's notes.
	claims []string
	// ofKeys names the limits of keys that are counted in memory.
	ofKeys func() string
}

type routeLimits struct {
	// name is the same in every config that has the route.
	name string
	// charges lack the caller.
	charges []ratelimit.Charge
}

// newLimitTable gives what is counted in memory a name that outlasts a reload which
// leaves this gateway as it is, and that a gateway with other settings does not have.
func newLimitTable(settings *config.Gateway, entries []*routes.Entry) *limitTable {
	digest := sync.OnceValue(func() string {
		whole, _ := json.Marshal(settings) // Resolve has marshalled them before
		sum := sha256.Sum256(whole)
		return fmt.Sprintf("%x ", sum[:8])
	})
	t := &limitTable{byRoute: map[*config.Route]*routeLimits{}, ofKeys: digest}
	for _, entry := range entries {
		if !entry.Limited() || t.byRoute[entry.Route] != nil {
			continue
		}
		own := &routeLimits{name: "route " + entry.Name}
		for _, limit := range entry.Limits() {
			charge := ratelimit.Charge{Of: own.name, Limit: limit}
			if t.noteClaim(limit.Per); !limit.Shared {
				charge.Of = digest() + own.name
			}
			own.charges = append(own.charges, charge)
		}
		if t.byRoute[entry.Route] = own; entry.MaxConcurrent != nil {
			t.noteClaim(entry.MaxConcurrent.Per)
		}
	}
	return t
}

func (t *limitTable) noteClaim(path string) {
	if path != "" && !slices.Contains(t.claims, path) {
		t.claims = append(t.claims, path)
	}
}

// valuesOf has an empty value for a claim that cannot name a group of callers.
func (t *limitTable) valuesOf(id *Identity) (values []string) {
	for _, path := range t.claims {
		values = append(values, strings.Clone(id.Claims.Get(path).ID()))
	}
	return values
}

// limited is what the limits have made of one request.
type limited struct {
	// charged is what the request has used up, apart from limits that only report.
	charged  []ratelimit.Charge
	room     [2]ratelimit.Charge
	standing ratelimit.Standing
	seats    []seat
	// trail is set by takeSeats. It is alone, unless another gateway shares the request.
	trail *ratelimit.Trail
	alone ratelimit.Trail
}

// applyLimits counts a request that has passed everything else.
func (g *Gateway) applyLimits(r *http.Request, d *Decision) {
	var ofKey []config.Limit
	if c := d.proof.Caller; c != nil && c.Key() != nil && c.Key().Terms != nil {
		ofKey = c.Key().Terms.Limits
	}
	if ofKey == nil && d.further == nil && !d.match.Entry.Limited() {
		return
	}
	l := new(limited)
	l.charged, d.limits = l.room[:0], l
	// A limit that only reports must not spare a request the others, so it goes after them.
	var reported []ratelimit.Charge
	var reporting *routes.Entry
	var unmet *refusal.Refusal
	for i := range 1 + len(d.further) {
		route, charges := d.match.Entry, &l.charged
		if i > 0 {
			route = d.further[i-1]
		}
		if g.onlyReports(route) {
			charges = &reported
		}
		refused := g.addLimits(r, route, d.proof.Caller, charges, &l.seats)
		if refused != nil && !g.onlyReports(route) {
			d.match, d.refused = routes.Match{Entry: route}, refused
			return
		}
		if g.onlyReports(route) && unmet == nil && (refused != nil || reporting == nil) {
			reporting, unmet = route, refused
		}
	}
	// A key's limits only report if all these routes do.
	enforcing := d.match.Entry
	if at := slices.IndexFunc(d.further, func(e *routes.Entry) bool { return !g.onlyReports(e) }); at >= 0 && g.onlyReports(enforcing) {
		enforcing = d.further[at]
	}
	if g.onlyReports(enforcing) {
		reported = g.appendKeyLimits(reported, d.proof.Caller, ofKey)
	} else {
		l.charged = g.appendKeyLimits(l.charged, d.proof.Caller, ofKey)
	}
	limiter, now := g.running.Load().limiter, g.now()
	if l.standing, d.refused = limiter.Take(r.Context(), l.charged, now); d.refused != nil {
		if enforcing != d.match.Entry {
			d.match = routes.Match{Entry: enforcing}
		}
		return
	}
	if unmet == nil && reported != nil {
		_, unmet = limiter.Take(r.Context(), reported, now)
	}
	if unmet != nil {
		d.match, d.refused = routes.Match{Entry: reporting}, unmet
	}
}

func (g *Gateway) appendKeyLimits(charges []ratelimit.Charge, c *authn.Caller, ofKey []config.Limit) []ratelimit.Charge {
	for _, limit := range ofKey {
		charge := ratelimit.Charge{Of: "key", Limit: limit, Who: ratelimit.Who{Source: c.Source()}}
		if !limit.Shared {
			charge.Of = g.limits.ofKeys()
		}
		charges = append(charges, charge)
	}
	return charges
}

// addLimits adds what a route asks of a request.
func (g *Gateway) addLimits(r *http.Request, route *routes.Entry, c *authn.Caller, charges *[]ratelimit.Charge, seats *[]seat) (refused *refusal.Refusal) {
	own := g.limits.byRoute[route.Route]
	if own == nil {
		return nil
	}
	for _, charge := range own.charges {
		if charge.Who, refused = g.countedAs(r, c, charge.Per); refused != nil {
			return refused
		}
		*charges = append(*charges, charge)
	}
	if most := route.MaxConcurrent; most != nil {
		who, refused := g.countedAs(r, c, most.Per)
		if refused != nil {
			return refused
		}
		*seats = append(*seats, seat{ratelimit.Seat{Of: g.neighbours.Place() + own.name, Concurrency: *most, Who: who}, route})
	}
	return nil
}

// countedAs says with whom a request counts together.
func (g *Gateway) countedAs(r *http.Request, c *authn.Caller, per string) (who ratelimit.Who, _ *refusal.Refusal) {
	switch {
	case per != "":
		if c != nil {
			who.Claim = notesOf(c).limitValues[slices.Index(g.limits.claims, per)]
		}
		if who.Claim == "" {
			return who, refusal.Forbidden.Saying("This route needs a value that no credential of the request gives.").
				Because("a limit counts per %s, and the caller has no text or number in that claim; give the caller one, or change per", per)
		}
	case c == nil:
		who.Network = g.clientOf(r).Network
	case c.User() != "" || c.Class() == authn.AsKey || c.IsAppSecret():
		// Counted by session, a backend could get a new allowance with each token.
		who.Source, who.User = c.Source(), c.User()
	case c.Access() != nil:
		who.Session = c.Access().Session
	default:
		who.Source, who.Network = c.Source(), g.clientOf(r).Network
	}
	// Each forged address would have an allowance of its own, or use up another's.
	if who.Network.IsValid() && sessions.IsEarly(r) {
		return who, refusal.TooEarly
	}
	return who, nil
}
