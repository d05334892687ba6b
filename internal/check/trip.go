package check

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/routes"
	"github.com/authgate/authgate/internal/site"
)

const (
	probed = site.Gate | site.Rewrite | site.Root | site.Drop | site.Recache | site.Unknown | site.Ends
	// maxWays bounds the guesses for one probe.
	maxWays = 512
)

// trip takes a probe along one way.
type trip struct {
	outcome
	checker *checker
	choices *site.Choices
	request *http.Request
	asked   string
	recache *site.Step
	arrived []*outcome
	// past goes on past whatever answers, to see what stands behind it.
	past bool
}

// send tries a probe on every way, and then on the error routes of each.
func (c *checker) send(e *examined, p *probe) (complete bool) {
	p.outcomes, complete = c.follow(e.Routes, outcome{site: e, probe: p}, false)
	if !site.Has(e.Errors, site.Proxy|site.Files|site.Gate) {
		return complete
	}
	for _, o := range slices.Clone(p.outcomes) {
		from := *o
		if o.end != nil && !o.isClosed() {
			from.status = map[site.Kind]int{site.Proxy: http.StatusBadGateway, site.Files: http.StatusNotFound, site.Fail: o.end.Status}[o.end.Kind]
		}
		if from.status != 0 {
			failed, all := c.follow(e.Errors, from, false)
			p.outcomes = append(p.outcomes, slices.DeleteFunc(failed, func(o *outcome) bool { return !o.isServed() })...)
			complete = complete && all
		}
	}
	return complete
}

// follow takes a probe through routes, in the state that from has left.
func (c *checker) follow(through []*site.Route, from outcome, past bool) (outcomes []*outcome, complete bool) {
	from.when, from.passes, from.drops = slices.Clip(from.when), slices.Clip(from.passes), slices.Clip(from.drops)
	from.end, from.shown, from.fixed, from.ownRoot = nil, from.probe.path, false, ""
	walk := site.Walk
	if past {
		walk = site.WalkAll
	}
	complete = site.EveryWay(maxWays, func(choices *site.Choices) {
		t := &trip{outcome: from, checker: c, choices: choices, request: from.site.Request(from.probe.method, from.probe.path), past: past}
		if from.status != 0 {
			t.request = t.site.Server.Host.Fail(t.request, from.status)
		}
		if _ = walk(through, probed, t); t.end == nil { // this guide has no errors
			t.arrive(nil)
		}
		outcomes = append(outcomes, t.arrived...)
	})
	return outcomes, complete
}

func (t *trip) Holds(condition *site.Condition) (bool, error) {
	hosts := t.site.Hosts
	oneHost := len(hosts) == 1 && hosts[0] != "" && !strings.ContainsAny(hosts[0], "*{")
	switch subject := condition.Subject; {
	case subject == site.OnPath, subject == site.OnStatus, subject == site.OnHost && oneHost, subject == site.OnMethod && t.request.Method != otherMethod:
		holds, err := condition.Holds(t.request)
		return holds && err == nil, nil
	}
	holds, text := t.choices.Suppose(condition), condition.Text
	if t.screened = t.screened || condition.Subject == site.OnClient; !holds {
		text = "not " + text
	}
	if condition.Subject == site.OnFile {
		t.onFile = true
	} else if !slices.Contains(t.when, text) {
		t.when = append(t.when, text)
	}
	return holds, nil
}

func (t *trip) Take(step *site.Step) (goesOn bool, err error) {
	switch step.Kind {
	case site.Gate:
		return t.pass(step), nil
	case site.Rewrite:
		t.rewrite(step)
	case site.Root:
		t.root, t.ownRoot = step.Root, step.Root
	case site.Drop:
		t.drops = append(t.drops, step.Drops...)
	case site.Recache:
		t.recache = cmp.Or(t.recache, step)
	case site.Unknown:
		// Those two are basic_auth and forward_auth, which leave the path alone.
		if t.screened = true; len(t.site.gates) > 0 && step.Name != "authentication" && step.Name != "reverse_proxy" {
			t.checker.note("in " + t.site.name + ", what the handler " + step.Name + " does with a request")
		}
	default:
		if t.past {
			break
		}
		if t.arrive(step); !step.MayGoOn {
			t.end = step
		}
	}
	return t.end == nil, nil
}

func (t *trip) rewrite(step *site.Step) {
	form, u := t.choices.FormOf(step), t.request.URL
	before := u.Path
	switch {
	case !step.TriesFiles:
		_ = step.Run(t.request) // a rewrite does not fail
	case form.Fixed || !form.Opaque:
		u.Path = form.Apply(u.Path, new(routes.Scratch))
	}
	if before != u.Path {
		if t.asked = ""; form.Fixed {
			t.asked = before
		}
	}
	if t.fixed = form.Fixed || t.fixed && !form.Opaque; form.Fixed || !step.TriesFiles {
		t.shown = u.Path
	}
}

// pass goes on with a request that the gateway closes too: what lies behind it is guarded.
func (t *trip) pass(step *site.Step) (goesOn bool) {
	g, seen := t.checker.gates[step.Gateway], t.request.URL.Path
	p := pass{gate: g, seen: seen, asked: cmp.Or(t.asked, seen), match: t.routeOf(g, seen), recache: t.recache}
	judged := []string{seen}
	if g.Neighbours.RoutesByAsked(seen) {
		p.match, judged = routes.BehindFrontScript(t.routeOf(g, p.asked), p.match), append(judged, p.asked)
	}
	if t.passes = append(t.passes, p); t.past {
		return true
	}
	g.reached, g.alive[p.match.Entry] = true, true
	for _, entry := range t.probe.entries {
		g.alive[entry] = g.alive[entry] || slices.ContainsFunc(judged, entry.Covers)
	}
	if p.isEndpoint() {
		t.arrive(step)
		t.end = step
	}
	return t.end == nil
}

func (t *trip) routeOf(g *gate, path string) routes.Match {
	u := *t.request.URL
	u.Path, u.RawPath = path, ""
	match, _ := g.table.FindAt(t.request, t.request.Method, &u) // a path that it refuses has no route
	return match
}

func (t *trip) arrive(step *site.Step) {
	o := t.outcome
	o.end, o.path, o.passes, o.when = step, t.request.URL.Path, slices.Clone(o.passes), slices.Clone(o.when)
	t.arrived = append(t.arrived, &o)
	if step == nil {
		return
	}
	o.root, o.ownRoot, o.drops = cmp.Or(step.Root, o.root), cmp.Or(step.Root, o.ownRoot), slices.Concat(o.drops, step.Drops)
	acted := []string{o.path}
	if step.FastCGI {
		acted = append(acted, o.probe.path)
	}
	if !o.isServed() || o.status != 0 && o.fixed {
		acted = nil
	}
	for i := range o.passes {
		p := &o.passes[i]
		p.leadsOn = p.leadsOn || step.Kind != site.Gate
		for _, path := range acted {
			if match, applies, _ := p.table.Further(t.request, p.match, routes.Other{Method: t.request.Method, Path: path}); applies {
				p.further, p.alive[match.Entry] = match.Entry, true
			}
		}
	}
}
