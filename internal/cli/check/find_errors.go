package check

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/authgate/authgate/internal/policy/site"
)

const inErrorRoute = "error_route"

var (
	// earlyStatuses are those with which Caddy refuses a bad Host or a long
	// method, before any handler has run.
	earlyStatuses = []int{http.StatusBadRequest, http.StatusMethodNotAllowed}
	// refusalStatuses are the gateway's.
	refusalStatuses = []int{
		http.StatusUnauthorized, http.StatusForbidden, http.StatusBadRequest, http.StatusNotAcceptable, http.StatusTooEarly,
		http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge, http.StatusServiceUnavailable,
	}
)

// findErrorRoutes finds those that serve a request which no gateway has let in.
func (c *checker) findErrorRoutes(e *examined, g guarded) {
	if len(e.gates) == 0 || !site.Has(e.Errors, site.Proxy|site.Files) {
		return
	}
	for _, o := range c.inErrorRoutes(e, earlyStatuses) {
		const early = "Caddy refuses a request with a bad Host or an overlong method before any handler runs, and handle_errors then "
		switch {
		case o.end.Kind == site.Proxy && (o.isChosen() || g.forgeable(o) != ""):
			cause := early + "sends it to " + o.target() + ", without a credential"
			if !o.dropsHeader(userHeader) {
				cause += " and with the client's own " + userHeader
			}
			c.add(e, subject{step: o.end}, proxyInErrorRoute(o, cause))
		case o.end.Kind == site.Files && o.isChosen() && slices.ContainsFunc(e.gates, func(g *gate) bool { return g.Neighbours.ReachesGuardedFiles(o.ownRoot) }):
			c.add(e, subject{step: o.end}, Finding{
				Code:  inErrorRoute,
				Cause: early + "serves any file that it names from " + cmp.Or(o.ownRoot, "the server's working folder, since the site's root has not been set yet"),
				Fix:   "serve one fixed page there, or name the statuses that the block is for",
				Lines: []string{"handle_errors {", "\troot * <folder>", "\trewrite * /index.html", "\tfile_server", "}"},
			})
		}
	}
	if !e.passesRefusals() {
		return
	}
	// Files and PHP need no finding here: the gateway answers itself where they would leak.
	for _, o := range c.inErrorRoutes(e, refusalStatuses) {
		if o.end.Kind == site.Proxy && !o.end.FastCGI && o.isChosen() {
			cause := "the gateway's handle_errors hands its refusals to an error route, which sends the refused request to " + o.target()
			c.add(e, subject{step: o.end}, proxyInErrorRoute(o, cause))
		}
	}
}

func (e *examined) passesRefusals() bool {
	return slices.ContainsFunc(e.gates, func(g *gate) bool { return g.HandleErrors })
}

// inErrorRoutes returns what the error routes serve, without a gateway of their own, for these statuses.
func (c *checker) inErrorRoutes(e *examined, statuses []int) (served []*outcome) {
	for _, p := range e.probes {
		for _, status := range statuses {
			outcomes := c.follow(e.Errors, outcome{site: e, probe: p, status: status}, false)
			served = append(served, slices.DeleteFunc(outcomes, func(o *outcome) bool { return !o.isServed() || len(o.passes) > 0 })...)
		}
	}
	return served
}

func proxyInErrorRoute(o *outcome, cause string) Finding {
	statuses := "502 503 504"
	if o.site.passesRefusals() {
		statuses = "502 504" // 503 is one of the gateway's
	}
	return Finding{
		Code: inErrorRoute, Cause: cause, Fix: "name the statuses of an upstream that has failed",
		Lines: []string{"handle_errors " + statuses + " {", "\t" + o.target(), "}"},
	}
}
