// Package check owns "caddy authgate check": it sends imagined requests through
// each site, and reports where they arrive and what only looks guarded.
package check

import (
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/api/endpoints"
	"github.com/authgate/authgate/internal/api/resource"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
)

// Run checks sites that have been surveyed.
func Run(sites []*site.Site) *Report {
	c := run(sites)
	for _, e := range c.sites {
		if rows := e.rows(); len(rows) > 0 {
			c.report.Sites = append(c.report.Sites, Site{e.name, rows})
		}
	}
	if len(c.gates) == 0 {
		c.note("who may get in, since this config has no authgate")
	}
	return c.report
}

// Findings is Run for a log, which has no use for the paths.
func Findings(sites []*site.Site) []Finding { return run(sites).report.Findings }

func run(sites []*site.Site) *checker {
	c := &checker{report: &Report{Sites: []Site{}, Findings: []Finding{}}, gates: map[*site.Gateway]*gate{}, said: map[subject]bool{}}
	for _, s := range sites {
		c.sites = append(c.sites, c.examine(s))
	}
	guarded := c.guardedServices()
	c.probeOtherNames(guarded)
	for _, e := range c.sites {
		if e.cut {
			c.note("in " + e.name + ", some paths and conditions, since there are too many to try")
		}
		c.findIdleGateways(e)
		c.findErrorRoutes(e, guarded)
		c.findWaysAround(e, guarded)
		c.findDeadRoutes(e)
		c.findCaching(e)
		c.findLostPins(e)
		c.findHiddenMetadata(e)
	}
	return c
}

type checker struct {
	report *Report
	sites  []*examined
	gates  map[*site.Gateway]*gate
	said   map[subject]bool
}

// subject is what a finding is about. Each is reported once.
type subject struct {
	site  *examined
	code  string
	gate  *gate
	step  *site.Step
	entry *routes.Entry
}

// examined is a site with all that became of the probes.
type examined struct {
	*site.Site
	name  string
	gates []*gate
	*probeList
}

// gate is a gateway with its routes.
type gate struct {
	*site.Gateway
	table   *routes.Table
	entries []*routes.Entry
	// endpoints is nil for a gateway that has none.
	endpoints endpoints.Paths
	// metadata has the paths that describe its resources.
	metadata []string

	// reached is set once a probe has met it, and leadsOn once one has come out at a handler.
	reached, leadsOn bool
	// alive are the routes that some probe could match.
	alive map[*routes.Entry]bool
	// serves are the upstreams and folders behind it.
	serves map[string]bool
}

func (c *checker) examine(s *site.Site) *examined {
	var addresses []string
	for _, host := range s.Hosts {
		addresses = append(addresses, s.Server.Host.Addresses(host)...)
	}
	e := &examined{Site: s, name: strings.Join(addresses, ", ")}
	for _, g := range s.Gateways() {
		if c.gates[g] == nil {
			c.gates[g] = newGate(g)
		}
		if e.gates = append(e.gates, c.gates[g]); g.Unresolved != nil {
			unread := "the token endpoints"
			if g.Settings.Moose != nil {
				unread += " and Moose's routes"
			}
			c.note("in " + e.name + ", " + unread + ", since the gateway does not load here: " + g.Unresolved.Error())
		}
	}
	e.probeList = e.makeProbes()
	for _, p := range e.probes {
		c.send(e, p)
	}
	return e
}

func newGate(g *site.Gateway) *gate {
	made := &gate{Gateway: g, alive: map[*routes.Entry]bool{}, serves: map[string]bool{}}
	var err error
	if made.table, made.entries, err = routes.New(g.Settings.Routes); err != nil {
		made.table = new(routes.Table) // loading reports it
	}
	if g.Unresolved == nil && g.Settings.Tokens != nil {
		made.endpoints = endpoints.Place(g.Settings)
	}
	if g.Unresolved == nil {
		for _, each := range g.Settings.Resources {
			made.metadata = append(made.metadata, resource.Paths(each)...)
		}
	}
	return made
}

func (g *gate) answers(path string) bool {
	return g.endpoints[path] != nil || slices.Contains(g.metadata, path)
}

func (g *gate) onlyReports(entry *routes.Entry) bool {
	return g.Settings.ReportOnly || entry != nil && entry.ReportOnly
}

func (e *examined) ownerOf(entry *routes.Entry) *gate {
	return e.gates[slices.IndexFunc(e.gates, func(g *gate) bool { return entry.Index < len(g.entries) && g.entries[entry.Index] == entry })]
}

// outcomes yields what became of each of the site's probes.
func (e *examined) outcomes(yield func(*outcome) bool) {
	for _, p := range e.probes {
		for _, o := range p.outcomes {
			if !yield(o) {
				return
			}
		}
	}
}

func (c *checker) note(text string) {
	if !slices.Contains(c.report.Unchecked, text) {
		c.report.Unchecked = append(c.report.Unchecked, text)
	}
}

func (c *checker) add(e *examined, about subject, f Finding) {
	if about.site, about.code, f.Site = e, f.Code, e.name; !c.said[about] {
		c.said[about] = true
		c.report.Findings = append(c.report.Findings, f)
	}
}
