package check

import (
	"fmt"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/pathpattern"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
)

const userHeader = "X-Authgate-User"

// guarded is what stands behind the gateways of all sites.
type guarded struct {
	// trusting has, for each upstream, the headers that gateways set for it.
	trusting map[string][]string
	// things are the files, and the paths of upstreams, that are not for everyone.
	things map[string]*outcome
}

func (c *checker) guardedServices() guarded {
	g := guarded{trusting: map[string][]string{}, things: map[string]*outcome{}}
	for _, e := range c.sites {
		for o := range e.outcomes {
			if len(o.passes) == 0 || !o.isServed() || o.status != 0 && !o.isChosen() {
				continue
			}
			for _, service := range o.services() {
				if o.end.Kind == site.Proxy {
					g.trusting[service] = withHeadersOf(o, g.trusting[service])
				}
			}
			for _, thing := range o.things() {
				if o.isGuarded() && o.status == 0 && g.things[thing] == nil {
					g.things[thing] = o
				}
			}
		}
	}
	return g
}

func withHeadersOf(o *outcome, names []string) []string {
	if names == nil {
		names = slices.Concat([]string{userHeader}, headername.Identity)
	}
	for _, p := range o.passes {
		for _, copied := range p.Settings.ClaimHeaders {
			if !slices.Contains(names, copied.Header) {
				names = append(names, copied.Header)
			}
		}
	}
	return names
}

// forgeable returns a header that an outcome's upstream trusts and gets from the client, if any.
func (g guarded) forgeable(o *outcome) string {
	for _, service := range o.services() {
		for _, name := range g.trusting[service] {
			if !o.dropsHeader(name) {
				return name
			}
		}
	}
	return ""
}

func (o *outcome) dropsHeader(name string) bool {
	return slices.ContainsFunc(o.drops, func(pattern string) bool {
		matches, _ := path.Match(strings.ToLower(pattern), strings.ToLower(name)) // a broken pattern drops nothing
		return matches
	})
}

// things names what is served. Another site may mean something else by an upstream's path.
func (o *outcome) things() (names []string) {
	switch {
	case o.fixed:
	case o.end.Kind == site.Files:
		names = append(names, path.Join(filepath.ToSlash(site.Folder(o.root)), o.path))
	default:
		for _, service := range o.services() {
			names = append(names, o.site.name+" "+service+" "+o.path)
		}
	}
	return names
}

// probeOtherNames asks for each guarded thing by way of every open path that
// leads to a folder above it.
func (c *checker) probeOtherNames(g guarded) {
	open := map[string][]*outcome{}
	for _, e := range c.sites {
		for o := range e.outcomes {
			if !o.isServed() || o.isGuarded() || o.status != 0 || !strings.HasSuffix(o.probe.path, below) {
				continue
			}
			for _, thing := range o.things() {
				if folder, isFolder := strings.CutSuffix(thing, below); isFolder {
					open[folder] = append(open[folder], o)
				}
			}
		}
	}
	for _, thing := range slices.Sorted(maps.Keys(g.things)) {
		for at := range len(thing) {
			for _, o := range open[thing[:at+1]] {
				e, known := o.site, len(o.site.probes)
				if e.add(g.things[thing].probe.method, strings.TrimSuffix(o.probe.path, below)+thing[at+1:], nil, true); len(e.probes) > known {
					c.send(e, e.probes[known])
				}
			}
		}
	}
}

// findWaysAround finds requests that pass no guard, and still reach what stands behind one.
func (c *checker) findWaysAround(e *examined, g guarded) {
	for o := range e.outcomes {
		if !o.isServed() || o.isGuarded() || c.said[subject{site: e, code: inErrorRoute, step: o.end}] {
			continue
		}
		f, found := g.openWayAround(o)
		if len(o.passes) == 0 {
			f, found = g.wayWithoutGateway(o)
		}
		trusts := slices.ContainsFunc(o.services(), func(service string) bool { return g.trusting[service] != nil })
		switch {
		case found:
			f.Code = "gone_around"
			c.add(e, subject{step: o.end}, f)
		case len(o.passes) == 0 && trusts && !o.end.FastCGI && !o.dropsHeader("Upgrade"):
			c.note(fmt.Sprintf("in %s, whether %s takes an upgrade to h2c, which would be a tunnel on the way that has no gateway: `request_header -Upgrade` rules it out", e.name, o.target()))
		}
	}
}

const ownPlace = "serve what is for everyone from a place of its own"

func (g guarded) openWayAround(o *outcome) (f Finding, found bool) {
	other := g.sameThing(o)
	// An open route for one exact path is an alias that someone has meant.
	wide := slices.ContainsFunc(o.passes, func(p pass) bool { return p.match.Entry.Pattern().Below })
	if other == nil || !wide || other.site != o.site || other.probe.path == o.probe.path {
		return f, false
	}
	return Finding{
		Cause: fmt.Sprintf("%s is open, and gets from %s what is guarded as %s", o, o.target(), other.probe),
		Fix:   "guard it under this name too, or " + ownPlace,
		Lines: gatewayWith("route " + pattern(o.probe.path) + " ..."),
	}, true
}

func (g guarded) wayWithoutGateway(o *outcome) (f Finding, found bool) {
	f = Finding{Fix: moveToSite, Lines: gatewayWith()}
	cause := fmt.Sprintf("%s reaches %s without a gateway, ", o, o.target())
	if header := g.forgeable(o); header != "" {
		f.Cause = cause + "so a client can send its own " + header + " to an upstream that trusts it"
		if open := pattern(o.probe.path); open != "/*" && o.status == 0 && isRoutePath(open) && o.skippedRoute() == nil {
			f.Fix, f.Lines = moveToSite+", and open with a route what is for everyone", gatewayWith("route "+open+" public")
		}
	} else if entry := o.skippedRoute(); entry != nil {
		f.Cause = cause + "so route " + entry.Name + " does not hold for it"
	} else if other := g.sameThing(o); other != nil {
		f.Cause, f.Fix = cause+"and gets what is guarded as "+other.probe.String(), moveToSite+", or "+ownPlace
	}
	return f, f.Cause != ""
}

func isRoutePath(path string) bool {
	_, err := pathpattern.Parse(path)
	return err == nil
}

// skippedRoute returns the guard that a probe was made from, if its gateway
// stands before what an outcome without one has reached.
func (o *outcome) skippedRoute() *routes.Entry {
	for _, entry := range o.probe.entries {
		g := o.site.ownerOf(entry)
		if !entry.Open() && len(entry.Pattern().Segments) > 0 && !o.screened && !o.fixed && o.status == 0 && g.alive[entry] &&
			slices.ContainsFunc(o.services(), func(service string) bool { return g.serves[service] }) && entry.Covers(o.path) {
			return entry
		}
	}
	return nil
}

// sameThing returns a guarded way to what an outcome serves, if there is one.
func (g guarded) sameThing(o *outcome) *outcome {
	for _, thing := range o.things() {
		other := g.things[thing]
		if other == nil || o.screened {
			continue
		}
		// A site may well open what exists as a file, or open reading and guard writing.
		if other.site != o.site || other.probe.path != o.probe.path || !o.onFile && !o.byMethod {
			return other
		}
	}
	return nil
}
