package authz

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/rules"
)

// authorize applies the route's enforce_jwt, allow and require.
func (g *Gateway) authorize(d *Decision) *refusal.Refusal {
	route := d.match.Entry
	if c := d.proof.Caller; route.EnforceJWT != nil && *route.EnforceJWT && (c.Class() == authn.AsKey || c.IsAppSecret()) {
		// The caller has sent a JWT too, and should hear what is wrong with that.
		if failed := d.proof.Failed; failed != nil && !failed.Is(refusal.Invalid) {
			return failed
		}
		return refusal.JWTRequired.Because("the credential is a key of %s, or was got with one, and route %s has enforce_jwt; send a JWT", c.Source(), route.Name)
	}
	for !isAllowed(d.proof.Caller, route.Allow) {
		if d.proof.Caller.Alias == nil {
			return refusal.NotAccepted.Because("the source is %s, and the route allows %q; use a credential of one of those, or add %[1]s to its allow",
				d.proof.Caller.Source(), allowed(route.Allow))
		}
		d.proof.Caller = d.proof.Caller.Alias
	}
	d.passed = passedAllow
	broken := rules.FirstBroken(route.Require, &d.proof.Caller.Brief, d.match.Param)
	if broken == nil {
		d.passed = passedRules
		return nil
	}
	return refusal.Forbidden.ForScope(strings.Join(rules.Scopes(broken, d.match.Param), " ")).
		Because("the route requires %s; grant that to the caller, or change the rule", rules.Shortfall(broken, &d.proof.Caller.Brief, d.match.Param))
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
	// Nothing of an app gets in without being named.
	return slices.Contains(list, c.Source()) || c.Class() != authn.AsApp && !c.IsAppSecret() && slices.Contains(allowed(list), string(c.Class()))
}

// checkAllowed refuses a route that allows a source which the gateway does not have.
func checkAllowed(entries []*routes.Entry, known func(string) bool) error {
	for _, route := range entries {
		for _, name := range route.Allow {
			if !known(name) && !slices.Contains(defaultAllow, name) {
				return fmt.Errorf("route %s: allow: %w", route.Name, names.Unknown(name))
			}
		}
	}
	return nil
}
