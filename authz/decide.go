package authz

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/cors"
	"github.com/authgate/authgate/internal/endpoints"
	"github.com/authgate/authgate/internal/names"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/routes"
	"github.com/authgate/authgate/internal/rules"
)

// action is what becomes of a request that is not refused. The zero action
// forwards it with at most the credential that was accepted.
type action uint8

const (
	// passUnread leaves the request's credentials alone.
	passUnread action = iota + 1
	// passReported does so too, for a request that only report_only lets through.
	passReported
	answerPreflight
	answerEndpoint
)

// stage is how far a valid credential got.
type stage uint8

const (
	passedAllow stage = iota + 1
	passedRules
)

// Decision is the verdict on one request, for [Gateway.Serve] to carry out.
type Decision struct {
	action    action
	passed    stage
	preflight bool
	refused   *refusal.Refusal
	// match.Entry is nil only if the request could not be placed.
	match    routes.Match
	endpoint *endpoints.Endpoint
	// proof may have a caller beside refused, if a valid credential was not enough.
	proof authn.Proof
	at    time.Time
}

// Identity returns who was let in, or nil.
func (d *Decision) Identity() *Identity {
	if d.proof.Caller == nil || d.refused != nil {
		return nil
	}
	return d.proof.Caller.Identity
}

var (
	errNotStarted = refusal.Unavailable.Because("the gateway has not been started")
	errDenied     = refusal.Forbidden.Saying("This path is closed.").Because("the route has deny; remove it to let callers in")
)

// Decide judges a request without changing it. It counts towards rate limits.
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
	preflight := cors.IsPreflight(r)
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

// authorize applies the route's enforce_jwt, allow and require.
func (g *Gateway) authorize(d *Decision) *refusal.Refusal {
	route := d.match.Entry
	if c := d.proof.Caller; route.EnforceJWT != nil && *route.EnforceJWT && (c.Key != nil || c.IsAppSecret()) {
		// The caller has sent a JWT too, and should hear what is wrong with that.
		if failed := d.proof.Failed; failed != nil && !failed.Is(refusal.Invalid) {
			return failed
		}
		return refusal.JWTRequired.Because("the credential is a key of %s, or was got with one, and route %s has enforce_jwt; send a JWT", c.Source, route.Name)
	}
	for !isAllowed(d.proof.Caller, route.Allow) {
		if d.proof.Caller.Key == nil || d.proof.Caller.Key.Alias == nil {
			return refusal.NotAccepted.Because("the source is %s, and the route allows %q; use a credential of one of those, or add %[1]s to its allow",
				d.proof.Caller.Source, allowed(route.Allow))
		}
		d.proof.Caller = d.proof.Caller.Key.Alias
	}
	d.passed = passedAllow
	broken := rules.FirstBroken(route.Require, d.proof.Caller.Identity, d.match)
	if broken == nil {
		d.passed = passedRules
		return nil
	}
	return refusal.Forbidden.ForScope(strings.Join(rules.Scopes(broken, d.match), " ")).
		Because("the route requires %s; grant that to the caller, or change the rule", rules.Shortfall(broken, d.proof.Caller.Identity, d.match))
}

var defaultAllow = []string{names.AllJWTs, names.AllKeys}

// allowed tells no list from an empty one, which is a closed class of Moose's.
func allowed(list []string) []string {
	if list == nil {
		return defaultAllow
	}
	return list
}

func isAllowed(c *authn.Caller, list []string) bool {
	kind := names.AllJWTs
	if c.Key != nil {
		kind = names.AllKeys
	}
	// Nothing of an app gets in without being named.
	return slices.Contains(list, c.Source) || c.Access == nil && !c.IsAppSecret() && slices.Contains(allowed(list), kind)
}
