package check

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
)

const (
	probed = site.Gate | site.Rewrite | site.Root | site.Drop | site.Recache | site.Intercept | site.Unknown | site.Ends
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
	// completed is the path that try_files has added something to.
	completed string
	recache   *site.Step
	// responding is set inside a handle_response, where no guard follows the path.
	responding bool
	arrived    []*outcome
	// past goes on past whatever answers, to see what stands behind it.
	past bool
}

// send tries a probe on every way, and then on the error routes of each.
func (c *checker) send(e *examined, p *probe) {
	if p.outcomes = c.follow(e.Routes, outcome{site: e, probe: p}, false); !site.Has(e.Errors, site.Proxy|site.Files|site.Gate) {
		return
	}
	for _, o := range slices.Clone(p.outcomes) {
		from := *o
		if o.end != nil && !o.isClosed() {
			from.status = map[site.Kind]int{site.Proxy: http.StatusBadGateway, site.Files: http.StatusNotFound, site.Fail: o.end.Status}[o.end.Kind]
		}
		if from.status != 0 {
			failed := c.follow(e.Errors, from, false)
			p.outcomes = append(p.outcomes, slices.DeleteFunc(failed, func(o *outcome) bool { return !o.isServed() })...)
		}
	}
}

// follow takes a probe through routes, in the state that from has left.
func (c *checker) follow(through []*site.Route, from outcome, past bool) (outcomes []*outcome) {
	from.when, from.passes, from.drops = slices.Clip(from.when), slices.Clip(from.passes), slices.Clip(from.drops)
	from.end, from.shown, from.fixed, from.ownRoot = nil, from.probe.path, false, ""
	walk := site.Walk
	if past {
		walk = site.WalkAll
	}
	complete := site.EveryWay(maxWays, func(choices *site.Choices) {
		t := &trip{outcome: from, checker: c, choices: choices, request: from.site.Request(from.probe.method, from.probe.path), past: past}
		if from.status != 0 {
			t.request = t.site.Server.Host.Fail(t.request, from.status)
		}
		if _ = walk(through, probed, t); t.end == nil { // this guide has no errors
			t.arrive(nil)
		}
		outcomes = append(outcomes, t.arrived...)
	})
	from.site.cut = from.site.cut || !complete
	return outcomes
}

func (t *trip) Holds(condition *site.Condition) (bool, error) {
	hosts := t.site.Hosts
	oneHost := len(hosts) == 1 && hosts[0] != "" && !strings.ContainsAny(hosts[0], "*{")
	t.byMethod = t.byMethod || condition.Subject == site.OnMethod
	switch subject := condition.Subject; {
	case subject == site.OnPath, subject == site.OnPathRegexp, subject == site.OnStatus, subject == site.OnHost && oneHost,
		subject == site.OnMethod && t.request.Method != otherMethod:
		holds, err := condition.Holds(t.request)
		return holds && err == nil, nil
	// A list of fixed pages needs no guess if one of them is there.
	case subject == site.OnFile && !slices.ContainsFunc(condition.Values, func(file string) bool { return !site.FormOfFile(file).Fixed }):
		if holds, _ := condition.Holds(t.request); holds { // an error is a no
			return true, nil
		}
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
		_ = step.Run(t.request) // setting variables does not fail
	case site.Drop:
		t.drops = append(t.drops, step.Drops...)
	case site.Recache:
		t.recache = cmp.Or(t.recache, step)
	case site.Unknown:
		// Those two are basic_auth and forward_auth, which leave the path alone.
		if t.screened = true; len(t.site.gates) > 0 && step.Name != "authentication" && step.Name != "reverse_proxy" {
			t.checker.note("in " + t.site.name + ", what the handler " + step.Name + " does with a request")
		}
	case site.Intercept:
		t.respond(step)
	default:
		if t.past {
			break
		}
		if t.arrive(step); !step.MayGoOn || step.Responses != nil && !t.respond(step) {
			t.end = step
		}
	}
	return t.end == nil, nil
}

// respond reports whether this way takes a handle_response, and follows it if so.
func (t *trip) respond(step *site.Step) (taken bool) {
	at := t.choices.Pick(len(step.Responses) + 1)
	if taken = at > 0; taken {
		t.when, t.responding = append(t.when, "handle_response"), true
		_ = site.Walk(step.Responses[at-1:at], probed, t) // this guide has no errors
	}
	return taken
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
		switch t.asked, t.completed = "", ""; {
		case form.Fixed:
			if t.asked = before; step.TriesFiles {
				t.ifFile = "if there is no such file"
			}
		case step.TriesFiles:
			t.completed, t.ifFile = before, "if "+pattern(u.Path)+" exists"
		}
	}
	if t.fixed = form.Fixed || t.fixed && !form.Opaque; form.Fixed || !step.TriesFiles {
		t.shown = u.Path
	}
}

// pass goes on with a request that the gateway closes too: what lies behind it is guarded.
func (t *trip) pass(step *site.Step) (goesOn bool) {
	g, seen := t.checker.gates[step.Gateway], t.request.URL.Path
	if g == nil { // it stands inside a handle_response
		t.end = step
		return false
	}
	p := pass{gate: g, completed: t.completed, seen: seen, asked: cmp.Or(t.asked, seen), match: t.routeOf(g, seen), recache: t.recache}
	judged := []string{seen, cmp.Or(t.completed, seen)}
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
	for i := range o.passes {
		p := &o.passes[i]
		if p.leadsOn = p.leadsOn || step.Kind != site.Gate; o.isServed() {
			t.judgeFurther(&o, p)
		}
	}
}

// judgeFurther finds the route of another path that the gateway holds a request to.
func (t *trip) judgeFurther(o *outcome, p *pass) {
	for _, service := range o.services() {
		p.serves[service] = true
	}
	if t.responding || o.status != 0 && o.fixed {
		return
	}
	acted := []string{o.path, cmp.Or(p.completed, o.path)}
	if o.end.FastCGI {
		acted = append(acted, o.probe.path)
	}
	for _, path := range acted {
		match, applies, _ := p.table.Further(t.request, p.match, routes.Other{Method: t.request.Method, Path: path})
		if applies && path == o.path && o.status == 0 {
			r := t.site.Request(o.probe.method, o.probe.path)
			applies = !p.Neighbours.BelongsElsewhere(r, r, nil, path, o.services())
		}
		if applies {
			p.further, p.alive[match.Entry] = match.Entry, true
		}
	}
}
