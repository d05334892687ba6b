package check

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
)

// outcome is where a probe has arrived, on one way.
type outcome struct {
	site  *examined
	probe *probe
	// when is what was supposed about the request, and onFile whether files were too.
	when   []string
	onFile bool
	// ifFile says which file try_files was supposed to find.
	ifFile string
	// byMethod is set if a matcher has looked at the method.
	byMethod bool
	// screened is set if the client's address or another handler decides who comes this way.
	screened bool
	passes   []pass
	drops    []string

	// end is nil if no handler answers. status is set in an error route.
	end    *site.Step
	status int
	// path is as end gets it, and shown is that without what try_files adds.
	path, shown string
	// fixed is set if the client has no say in path.
	fixed bool
	root  string
	// ownRoot is what an error route has set.
	ownRoot string
}

// pass is a probe at a gateway.
type pass struct {
	*gate
	// asked is the path in whose place a rewrite has put one for all, or else seen.
	seen, asked string
	// completed is the path that try_files has made seen of, if any.
	completed string
	// match is the route that is judged, and further that of the path at the end.
	match   routes.Match
	further *routes.Entry
	// recache is the step before the gateway that has the last word on caching.
	recache *site.Step
}

// isServed reports whether the request has reached an upstream or files.
func (o *outcome) isServed() bool { return o.end != nil && o.end.Kind&(site.Proxy|site.Files) != 0 }

// isChosen reports whether the client chooses the path that is served.
func (o *outcome) isChosen() bool {
	if o.end.FastCGI && o.fixed && strings.Contains(o.probe.path, word) {
		return slices.ContainsFunc(o.site.gates, func(g *gate) bool { return g.Neighbours.Scripts().IsFront(o.path) })
	}
	return !o.fixed && strings.Contains(o.path, word)
}

func (o *outcome) services() []string { return o.end.Services(o.root) }

// isClosed reports whether a gateway refuses everyone.
func (o *outcome) isClosed() bool {
	return slices.ContainsFunc(o.passes, func(p pass) bool {
		entry := p.match.Entry
		return !p.isEndpoint() && (p.match.Closed && !p.onlyReports(entry) || entry != nil && entry.Deny || p.further != nil && p.further.Deny)
	})
}

// isGuarded reports whether a gateway refuses someone.
func (o *outcome) isGuarded() bool {
	return slices.ContainsFunc(o.passes, func(p pass) bool {
		return p.match.Entry == nil || p.match.Closed || !p.match.Entry.Open() || p.further != nil && !p.further.Open()
	})
}

func (p pass) isEndpoint() bool { return p.answers(p.seen) || p.answers(p.asked) }

// isMetadata reports whether the last gateway answers with a resource's metadata.
func (o *outcome) isMetadata() bool {
	if o.end == nil || o.end.Kind != site.Gate || len(o.passes) == 0 {
		return false
	}
	last := o.passes[len(o.passes)-1]
	return slices.Contains(last.metadata, last.seen) || slices.Contains(last.metadata, last.asked)
}

func (o *outcome) passOf(g *gate) int {
	return slices.IndexFunc(o.passes, func(p pass) bool { return p.gate == g })
}

// String names the requests that come this way.
func (o *outcome) String() string {
	if o.conditions() == "" {
		return o.probe.String()
	}
	return fmt.Sprintf("%s (%s)", o.probe, o.conditions())
}

func (o *outcome) conditions() string {
	when := o.when
	if o.status != 0 {
		when = append(slices.Clip(when), fmt.Sprint("error ", o.status))
	}
	return strings.Join(when, ", ")
}

const nothing = "nothing"

// target names where a request has arrived, as a Caddyfile does.
func (o *outcome) target() string {
	switch end := o.end; {
	case end == nil:
		return nothing
	case end.FastCGI:
		return "php_fastcgi " + strings.Join(end.Upstreams, " ")
	case end.Kind == site.Proxy:
		return "reverse_proxy " + strings.Join(end.Upstreams, " ")
	case end.Kind == site.Files:
		return "file_server " + cmp.Or(o.root, ".")
	case end.Name == "static_response":
		return "respond"
	default:
		return end.Name
	}
}
