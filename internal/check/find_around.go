package check

import (
	"fmt"
	"net"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/headername"
	"github.com/authgate/authgate/internal/pathpattern"
	"github.com/authgate/authgate/internal/site"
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
				g.trusting[service] = withHeadersOf(o, g.trusting[service])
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

// services gives each upstream one name, however the config spells it.
func (o *outcome) services() (names []string) {
	for _, address := range o.end.Upstreams {
		address = strings.TrimPrefix(address, "tcp/")
		if host, port, err := net.SplitHostPort(address); err == nil {
			if host = strings.ToLower(host); slices.Contains([]string{"", "127.0.0.1", "::1", "0.0.0.0"}, host) {
				host = "localhost"
			}
			address = net.JoinHostPort(host, port)
		}
		if o.end.FastCGI {
			address += " " + site.Folder(o.root) // one PHP serves many applications
		}
		names = append(names, address)
	}
	return names
}

// things names what is served. Another site may mean something else by an upstream's path.
func (o *outcome) things() (names []string) {
	switch {
	case o.fixed:
	case o.end.Kind == site.Files:
		names = append(names, filepath.Join(site.Folder(o.root), o.path))
	default:
		for _, service := range o.services() {
			names = append(names, o.site.name+" "+service+" "+o.path)
		}
	}
	return names
}

// findWaysAround finds requests that meet no gateway, and still reach what stands behind one.
func (c *checker) findWaysAround(e *examined, g guarded) {
	for o := range e.outcomes {
		if len(o.passes) > 0 || !o.isServed() || c.said[subject{site: e, code: inErrorRoute, step: o.end}] {
			continue
		}
		f := Finding{Code: "gone_around", Fix: moveToSite, Lines: gatewayWith()}
		if header := g.forgeable(o); header != "" {
			f.Cause = fmt.Sprintf("%s reaches %s without a gateway, so a client can send its own %s to an upstream that trusts it", o, o.target(), header)
			if open := pattern(o.probe.path); open != "/*" && o.status == 0 && isRoutePath(open) {
				f.Fix, f.Lines = moveToSite+", and open with a route what is for everyone", gatewayWith("route "+open+" public")
			}
		} else if other := g.sameThing(o); other != nil {
			f.Cause = fmt.Sprintf("%s reaches %s without a gateway, and gets what is guarded as %s", o, o.target(), other.probe)
			f.Fix += ", or serve what is for everyone from a place of its own"
		}
		if f.Cause != "" {
			c.add(e, subject{step: o.end}, f)
		} else if !o.end.FastCGI && !o.dropsHeader("Upgrade") && slices.ContainsFunc(o.services(), func(s string) bool { return g.trusting[s] != nil }) {
			c.note(fmt.Sprintf("in %s, whether %s takes an upgrade to h2c, which would be a tunnel on the way that has no gateway: `request_header -Upgrade` rules it out", e.name, o.target()))
		}
	}
}

func isRoutePath(path string) bool {
	_, err := pathpattern.Parse(path)
	return err == nil
}

// sameThing returns a guarded way to what an outcome serves, if there is one.
func (g guarded) sameThing(o *outcome) *outcome {
	for _, thing := range o.things() {
		// One path that takes both ways in a site only shows that a condition was supposed.
		if other := g.things[thing]; other != nil && !o.screened && (other.site != o.site || other.probe.path != o.probe.path) {
			return other
		}
	}
	return nil
}
