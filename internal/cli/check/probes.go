package check

import (
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/pathpattern"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
)

const (
	// word stands where a client may write what it likes, and below stands for a
	// final *. It has two segments, so that no :name takes it.
	word  = "~any~"
	below = word + "/" + word
	// otherMethod is one that no route can name.
	otherMethod = "ANY"

	maxProbes = 100_000
	// maxCrossings bounds the probes that pair one gateway's routes with Caddy's matchers.
	maxCrossings = 5000
)

// probe is one imagined request.
type probe struct {
	method, path string
	// entries are the routes that it was made from.
	entries []*routes.Entry
	// hidden is set if it would only clutter the table of paths.
	hidden   bool
	outcomes []*outcome
}

// pattern writes a probe's path for people.
var pattern = strings.NewReplacer(below, "*", word+":", ":", word, "*").Replace

func (p *probe) String() string {
	return strings.TrimPrefix(p.method+" ", otherMethod+" ") + pattern(p.path)
}

type probeList struct {
	probes []*probe
	byLine map[string]*probe
	// cut is set if some have been left out.
	cut bool
}

func (l *probeList) add(method, path string, entry *routes.Entry, hidden bool) {
	p := l.byLine[method+path]
	if p == nil {
		if len(l.probes) == maxProbes {
			l.cut = true
			return
		}
		p = &probe{method: method, path: path, hidden: true}
		l.byLine[method+path], l.probes = p, append(l.probes, p)
	}
	if p.hidden = p.hidden && hidden; entry != nil {
		p.entries = append(p.entries, entry)
	}
}

// makeProbes has one for each path that Caddy's matchers or the gateways name.
func (e *examined) makeProbes() *probeList {
	paths, prefixes, endings := e.caddyPaths()
	list, methods := &probeList{byLine: map[string]*probe{}}, []string{otherMethod}
	for _, g := range e.gates {
		for _, entry := range g.entries {
			methods = append(methods, entry.Methods...)
		}
		if paths = append(paths, g.metadata...); g.endpoints != nil {
			paths = append(paths, g.Neighbours.EndpointPrefix()+g.Settings.Tokens.Path+"/token")
		}
	}
	slices.Sort(methods[1:])
	methods = slices.Compact(methods)
	for _, path := range paths {
		for _, method := range methods {
			list.add(method, path, nil, false)
		}
	}
	for _, g := range e.gates {
		for _, entry := range g.entries {
			list.addRoute(g, entry)
			if list.cut = list.cut || len(g.entries)*(len(prefixes)+len(endings)) > maxCrossings; list.cut || entry.Open() {
				continue
			}
			method, path := methodsOf(entry)[0], pathOf(entry.Pattern())
			// A route also guards what a later rewrite makes into its path.
			for _, prefix := range prefixes {
				if !slices.Contains(g.Neighbours.Prefixes(), prefix) && len(entry.Pattern().Segments) > 0 {
					list.add(method, prefix+path, nil, false)
				}
			}
			// A matcher such as *.txt takes a part of every route.
			for _, ending := range endings {
				if entry.Pattern().Below {
					list.add(method, path+ending, entry, true)
				}
			}
		}
	}
	return list
}

func methodsOf(entry *routes.Entry) []string {
	if len(entry.Methods) == 0 {
		return []string{otherMethod}
	}
	return entry.Methods
}

// addRoute tries a route's path as it is, and as a rewrite could have made it.
func (l *probeList) addRoute(g *gate, entry *routes.Entry) {
	own, path := g.Neighbours.Prefixes(), pathOf(entry.Pattern())
	if len(entry.Methods) > 0 && entry.Guards() {
		// Such a route closes its path to other methods.
		for _, prefix := range append(own, "") {
			l.add(otherMethod, prefix+path, nil, false)
		}
	}
	for _, method := range methodsOf(entry) {
		l.add(method, path, entry, false)
		for _, prefix := range own {
			// Nobody means /api/api/* by /api/*.
			if !strings.HasPrefix(path+"/", prefix+"/") {
				l.add(method, prefix+path, entry, false)
			}
		}
		for at := 1; g.Neighbours.Lengthened() && at < len(path); at++ {
			if path[at] == '/' && path[at+1:] != word {
				l.add(method, path[at:], entry, false)
			}
		}
	}
}

func pathOf(p pathpattern.Pattern) (path string) {
	for _, segment := range p.Segments {
		if path += "/" + segment.Literal; segment.Param != "" {
			path += word + ":" + segment.Param
		}
	}
	switch {
	case p.Below:
		return path + "/" + below
	case p.Slash:
		return path + "/"
	}
	return path
}

// caddyPaths lists a path for each pattern of the site's matchers, the prefixes
// that the site strips, and the endings that it looks for in any path.
func (e *examined) caddyPaths() (paths, prefixes, endings []string) {
	paths = []string{"/" + below}
	site.Each(slices.Concat(e.Routes, e.Errors), func(route *site.Route, inside []*site.Route) {
		if !site.Has([]*site.Route{route}, probed&^site.Answer) && !responds(route) {
			return
		}
		prefix := strippedBy(inside)
		route.Match.Each(func(condition *site.Condition) {
			for _, sample := range samplesOf(condition) {
				if !strings.HasPrefix(sample, "/") {
					endings, sample = append(endings, sample), "/"+word+sample
				}
				paths = append(paths, prefix+sample)
			}
		})
		for _, step := range route.Steps {
			if step.Kind == site.Rewrite && step.Forms[0].Strip != "" {
				// Under handle_path, this very step is what prefix ends with.
				strip := strings.TrimSuffix(step.Forms[0].Strip, "/")
				prefixes = append(prefixes, strings.TrimSuffix(prefix, strip)+strip)
			}
		}
	})
	slices.Sort(endings)
	return paths, prefixes, slices.Compact(endings)
}

// responds tells a route that answers from one of what may be thousands of redirects.
func responds(route *site.Route) bool {
	return slices.ContainsFunc(route.Steps, func(step *site.Step) bool {
		return step.Kind == site.Answer && step.Name != site.Redirect || slices.ContainsFunc(step.Routes, responds)
	})
}

// strippedBy returns the prefix that is gone inside these routes, as under handle_path.
func strippedBy(inside []*site.Route) (prefix string) {
	for _, route := range inside {
		for _, step := range route.Steps {
			if len(route.Match) == 0 || len(step.Routes) == 0 || len(step.Routes[0].Match) > 0 || len(step.Routes[0].Steps) == 0 {
				continue
			}
			if first := step.Routes[0].Steps[0]; first.Kind == site.Rewrite {
				prefix += strings.TrimSuffix(first.Forms[0].Strip, "/")
			}
		}
	}
	return prefix
}
