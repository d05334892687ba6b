package check

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
)

const moveToSite = "put authgate directly in the site, where it stands before every handle and route"

// gatewayWith writes a gateway's block with more lines.
func gatewayWith(lines ...string) []string {
	block := []string{"authgate {", "\t..."}
	for _, line := range lines {
		block = append(block, "\t"+line)
	}
	return append(block, "}")
}

// findIdleGateways finds those that never run, or that stand before nothing.
func (c *checker) findIdleGateways(e *examined) {
	for _, g := range e.gates {
		f := Finding{Code: "never_runs", Fix: moveToSite + ", or first in the block that answers"}
		var instead *outcome
		switch {
		case !g.reached:
			if instead = c.inPlaceOf(e, g); instead == nil {
				continue
			}
			f.Cause = fmt.Sprintf("the gateway never runs, since %s answers %s first: Caddy runs handle before route, only one handle, and the lines of a route in their order",
				instead.target(), instead)
		case !g.leadsOn && g.endpoints == nil && g.metadata == nil:
			for o := range e.outcomes {
				if instead == nil && o.isServed() && len(o.passes) == 0 {
					instead = o
				}
			}
			if instead == nil {
				continue
			}
			f.Code, f.Cause = "guards_nothing", fmt.Sprintf("no handler follows the gateway, while %s answers %s without it", instead.target(), instead)
		default:
			continue
		}
		f.Lines = guardedBlock(instead)
		c.add(e, subject{gate: g}, f)
	}
}

// findHiddenMetadata finds a resource whose refusals point to a path that a client without a credential cannot get.
func (c *checker) findHiddenMetadata(e *examined) {
	for _, g := range e.gates {
		for _, path := range g.metadata {
			served := e.cut
			for o := range e.outcomes {
				served = served || o.probe.path == path && o.isMetadata() && strings.HasPrefix(o.who(), anyone)
			}
			if !served {
				c.add(e, subject{gate: g}, Finding{
					Code: "hidden_metadata", Cause: "clients of a resource are sent to " + path + ", which does not reach the gateway without a credential",
					Fix: moveToSite + ", and let nothing before it answer or refuse that path", Lines: []string{"authgate {", "\t...", "}"},
				})
			}
		}
	}
}

// inPlaceOf returns what becomes of a request that was meant for a gateway.
func (c *checker) inPlaceOf(e *examined, g *gate) (instead *outcome) {
	for _, p := range e.probes {
		behind := c.follow(e.Routes, outcome{site: e, probe: p}, true)
		if !slices.ContainsFunc(behind, func(o *outcome) bool { return o.passOf(g) >= 0 }) {
			continue
		}
		for _, o := range p.outcomes {
			if o.isServed() {
				return o
			}
			instead = cmp.Or(instead, o)
		}
	}
	return instead
}

// guardedBlock writes the gateway before what answers in an outcome.
func guardedBlock(o *outcome) []string {
	answer := "..."
	if o.isServed() {
		if answer = o.target(); o.end.Kind == site.Files {
			answer = "file_server"
		}
	}
	lines, path := append(gatewayWith(), answer), pattern(o.probe.path)
	if path == "/*" || strings.Contains(path, "/:") || o.shown != o.probe.path {
		return lines
	}
	block := []string{"handle " + path + " {"}
	for _, line := range lines {
		block = append(block, "\t"+line)
	}
	return append(block, "}")
}

// findDeadRoutes finds routes that no request can match, though their path is served.
func (c *checker) findDeadRoutes(e *examined) {
	for _, p := range e.probes {
		for _, entry := range p.entries {
			if g := e.ownerOf(entry); g.reached && !g.alive[entry] && !entry.Fallback() && p.path == pathOf(entry.Pattern()) {
				for _, o := range p.outcomes {
					c.findDeadRoute(g, entry, o)
				}
			}
		}
	}
}

func (c *checker) findDeadRoute(g *gate, entry *routes.Entry, o *outcome) {
	f, asked := Finding{Code: "route_never_matches"}, pattern(o.probe.path)
	switch at := o.passOf(g); {
	case at >= 0:
		seen := pattern(o.passes[at].seen)
		f.Cause = fmt.Sprintf("route %s never matches, since Caddy rewrites %s to %s before the gateway sees it", entry.Name, asked, seen)
		f.Fix = "write the route's path as the gateway sees it"
		f.Lines = []string{"route " + strings.Join(append(slices.Clip(entry.Methods), seen), " ") + " ..."}
	case len(o.passes) == 0 && o.isServed() && !entry.Open() && !strings.HasPrefix(o.probe.path, "/"+word):
		f.Cause = fmt.Sprintf("route %s never matches, since %s goes to %s and not to its gateway", entry.Name, asked, o.target())
		f.Fix, f.Lines = moveToSite+", or remove the route", gatewayWith()
	default:
		return
	}
	c.add(o.site, subject{entry: entry}, f)
}
