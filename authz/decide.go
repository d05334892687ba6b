package authz

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/cors"
	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/names"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/routes"
	"github.com/authgate/authgate/internal/rules"
)

// action is what becomes of a request that is not refused.
type action uint8

const (
	// passChecked forwards at most the credential that was accepted.
	passChecked action = iota
	// passUnread leaves the request's credentials alone.
	passUnread
	answerPreflight
)

// Decision is the verdict on one request, for [Gateway.Serve] to carry out.
type Decision struct {
	action  action
	refused *refusal.Refusal
	// match.Entry is nil only if the request could not be placed.
	match routes.Match
	// caller may be set beside refused, if a valid credential was not enough.
	caller     *caller
	credential credentials.Credential
	at         time.Time
}

// Identity returns who was let in, or nil.
func (d *Decision) Identity() *Identity {
	if d.caller == nil || d.refused != nil {
		return nil
	}
	return d.caller.Identity
}

var (
	errNotStarted = refusal.Unavailable.Because("the gateway has not been started")
	errDenied     = refusal.Forbidden.Saying("This path is closed.").Because("the route has deny; remove it to let callers in")
)

// Decide judges a request without changing it.
func (g *Gateway) Decide(r *http.Request) (d Decision) {
	d.refused = g.decide(r, &d)
	return d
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
	preflight := cors.IsPreflight(r)
	switch {
	case preflight && g.cors.Answers():
		d.action = answerPreflight
		return g.cors.CheckPreflight(r)
	case route.Deny:
		return errDenied
	case preflight && g.cors.Delegates():
		return nil
	case d.match.Closed:
		return refusal.Forbidden.Saying("This method is not allowed on this path.").
			Because("route %s guards this path, and no route covers %.20q; add one for that method", route.Name, r.Method)
	case route.Public:
		d.action = passUnread
		return nil
	}
	if refused := g.identify(r, d); refused != nil || d.caller == nil {
		return refused
	}
	return g.authorize(d)
}

// identify sets the caller, if the request has a valid credential.
func (g *Gateway) identify(r *http.Request, d *Decision) *refusal.Refusal {
	var buffer [2]credentials.Credential
	found, refused := g.sources.Read(r, buffer[:0])
	switch {
	case refused != nil:
		return refused
	case len(found) == 0 && d.match.Entry.Optional:
		return nil
	case len(found) == 0:
		return g.errMissing
	}
	d.at = g.now()
	if d.caller, d.credential, refused = g.authenticate(r.Context(), found, d.at); d.caller == nil {
		return refused
	}
	if d.credential.From.Kind == credentials.Cookie {
		if refused := g.cors.CheckCookie(r); refused != nil {
			return refused
		}
	}
	if route := d.match.Entry; route.EnforceJWT != nil && *route.EnforceJWT && d.caller.key != nil {
		if refused != nil && !refused.Is(refusal.Invalid) {
			return refused
		}
		return refusal.JWTRequired.Because("the credential is the key of %s, and route %s has enforce_jwt; send a JWT", d.caller.Source, route.Name)
	}
	return nil
}

// authorize applies the route's allow and require.
func (g *Gateway) authorize(d *Decision) *refusal.Refusal {
	route := d.match.Entry
	for !d.caller.isAllowedBy(route.Allow) {
		if d.caller.key == nil || d.caller.key.alias == nil {
			return refusal.NotAccepted.Because("the source is %s, and the route allows %q; use a credential of one of those, or add %[1]s to its allow",
				d.caller.Source, allowed(route.Allow))
		}
		d.caller = d.caller.key.alias
	}
	broken := rules.FirstBroken(route.Require, d.caller.Identity, d.match)
	if broken == nil {
		return nil
	}
	return refusal.Forbidden.ForScope(strings.Join(rules.Scopes(broken, d.match), " ")).
		Because("the route requires %s; grant that to the caller, or change the rule", rules.Shortfall(broken, d.caller.Identity, d.match))
}

var defaultAllow = []string{names.AllJWTs, names.AllKeys}

// allowed tells no list from an empty one, which is a closed class of Moose's.
func allowed(list []string) []string {
	if list == nil {
		return defaultAllow
	}
	return list
}

func (c *caller) isAllowedBy(list []string) bool {
	// The words for all JWTs and all keys are the names of those methods.
	return slices.Contains(allowed(list), c.Method) || slices.Contains(list, c.Source)
}
