package authz

import (
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/authgate/authgate/internal/api/endpoints"
	"github.com/authgate/authgate/internal/api/resource"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/rules"
)

// placeOwnPaths collects all that the gateway answers itself.
func (g *Gateway) placeOwnPaths(warn func(string)) (err error) {
	if g.resources, err = resource.New(g.settings, g.routes, g.entries, warn); err != nil {
		return err
	}
	g.ownPaths = endpoints.Paths{}
	if g.issuing != nil {
		maps.Copy(g.ownPaths, g.issuing.paths)
	}
	for _, each := range g.resources {
		for _, path := range resource.Paths(each.Resource) {
			g.ownPaths.Publish(path, each.Metadata)
		}
	}
	for _, route := range g.settings.Routes {
		for _, path := range route.Paths {
			switch own := g.ownPaths[path]; {
			case own == nil || route.Public: // a public route says what is so anyway
			case own.AnyOrigin:
				return fmt.Errorf("route %s: the gateway serves a resource's metadata here to anyone, so the route would do nothing: remove it, or the resource", path)
			default:
				return fmt.Errorf("route %s: the gateway answers this path itself, so the route would do nothing: remove it, or move the endpoints with `tokens { path ... }`", path)
			}
		}
	}
	return nil
}

// challenging says in d's refusal how to get a credential. It is not for the
// endpoints' refusals: a script calls those, and wants no prompt.
func (g *Gateway) challenging(r *http.Request, d *Decision) *refusal.Refusal {
	refused := d.refused
	switch under := g.resources.Covering(g.neighbours.SentPath(r)); {
	case under == nil:
	case refused.Status == http.StatusUnauthorized:
		refused = refused.ForResource(under.MetadataURL, under.Scopes)
	case refused.LacksScope():
		refused = refused.ForResource(under.MetadataURL, neededScopes(d))
	}
	if refused.Status == http.StatusUnauthorized && g.sources.Challenges() {
		return refused.OfferingBasic()
	}
	return refused
}

// neededScopes are those of all the route's rules, since a client asks for no others next.
func neededScopes(d *Decision) (needed []string) {
	for i := range d.match.Entry.Require {
		named := rules.Scopes(&d.match.Entry.Require[i], d.match.Param)
		if held := slices.IndexFunc(named, func(scope string) bool { return slices.Contains(slices.Collect(d.proof.Caller.Scopes), scope) }); held >= 0 {
			named = named[held : held+1]
		} else if rules.FirstBroken(d.match.Entry.Require[i:i+1], &d.proof.Caller.Brief, d.match.Param) == nil {
			continue
		}
		for _, scope := range named {
			if !slices.Contains(needed, scope) {
				needed = append(needed, scope)
			}
		}
	}
	return needed
}
