package site

import (
	"cmp"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/policy/routes"
)

// maxReplays bounds the work for one request.
const maxReplays = 256

// replay runs the site's matchers and rewrites on a copy of a real request.
type replay struct {
	n       *Neighbours
	choices *Choices
	request *http.Request
	// onward is the real request as it leaves the gateway. With nil, the replay ends there.
	onward *http.Request
	user   User

	// guessing supposes the way to the gateway, since running it led elsewhere.
	guessing bool
	arrived  bool
	// blind is set behind a handler that may have changed more than the path.
	blind bool

	// trail is the URLs before each rewrite.
	trail []url.URL
	// fixed is set while the client has no say in the path.
	fixed bool
	// completed is set if the last rewrite was a try_files that kept what the client wrote.
	completed bool
	root      string
	acts      []act
}

// act is a handler at work on a path.
type act struct {
	routes.Other
	// fixed is set if the client had no say in the path.
	fixed bool
	// file is set if that is one, and root then is the folder that the replay has set.
	file bool
	root string
	// proxied is set for an upstream, and runs if that is PHP and runs what the client has asked for.
	proxied, runs bool
	// services are those of the handler. rewritten is the path that a rewrite
	// behind the gateway has given it, if one has.
	services  []string
	rewritten string
	query     string
}

// replayOf starts from the request as it was sent.
func (n *Neighbours) replayOf(r *http.Request, choices *Choices) *replay {
	start := *r
	start.Method, start.URL = n.host.Sent(r)
	start.RequestURI = start.URL.RequestURI()
	return &replay{n: n, choices: choices, request: n.host.Begin(&start)}
}

// throughGateway replays each way on which r may have come, until one arrives.
func (n *Neighbours) throughGateway(r, onward *http.Request, user User) (arrived []*replay, complete bool) {
	for _, guessing := range []bool{false, true} {
		complete = EveryWay(maxReplays, func(choices *Choices) {
			p, routes := n.replayOf(r, choices), n.server.Routes
			p.onward, p.user, p.guessing = onward, user, guessing
			if status := n.host.Failure(r); status != 0 {
				p.request, routes = n.host.Fail(p.request, status), n.server.Errors
				n.host.Resume(p.request, r, user)
			}
			_ = Walk(routes, All, p) // an error ends the real request as well
			if p.arrived {
				arrived = append(arrived, p)
			}
		})
		if len(arrived) > 0 {
			break
		}
	}
	return arrived, complete && len(arrived) > 0
}

// replayToGateway returns the last URL on r's way whose path is not seen.
func (n *Neighbours) replayToGateway(r *http.Request, seen string) url.URL {
	if arrived, _ := n.throughGateway(r, nil, nil); len(arrived) == 1 {
		for _, u := range slices.Backward(arrived[0].trail) {
			if u.Path = rooted(u.Path); u.Path != seen {
				return u
			}
		}
	}
	_, sent := n.host.Sent(r)
	return *sent
}

// ActsOn returns the paths that later handlers will act on, and the queries that
// upstreams will get. onward is r as the gateway hands it on. It returns false if
// there are too many ways to tell.
func (n *Neighbours) ActsOn(r, onward *http.Request, user User) (others []routes.Other, queries []string, complete bool) {
	arrived, complete := n.throughGateway(r, onward, user)
	for _, p := range arrived {
		for _, a := range p.acts {
			if a.rewritten == "" || !n.BelongsElsewhere(r, onward, user, a.rewritten, a.services) {
				addOnce(&others, a.Other)
			}
			if a.proxied {
				addOnce(&queries, a.query)
			}
		}
	}
	return others, queries, complete
}

// BelongsElsewhere reports whether a path that is rewritten for these services
// would by itself lead to others. Its route is then about those: /api/* of an
// application says nothing on /api/* of a dashboard under handle_path.
func (n *Neighbours) BelongsElsewhere(r, onward *http.Request, user User, path string, services []string) bool {
	direct := *onward
	direct.URL = &url.URL{Path: path, RawQuery: onward.URL.RawQuery}
	arrived, complete := n.throughGateway(r, &direct, user)
	elsewhere := false
	for _, p := range arrived {
		for _, a := range p.acts {
			if a.services != nil && mayBeSame(a.services, services) {
				return false
			}
			// A file server has a claim only on the files that it has.
			elsewhere = elsewhere || a.proxied || a.file && !a.fixed
		}
	}
	return elsewhere && complete
}

// afterFailure replays the error routes, and returns what they do with a path
// that the client has chosen.
func (n *Neighbours) afterFailure(r *http.Request, status int, user User) (acts []act, complete bool) {
	if !n.errorsAct || n.host.Failure(r) != 0 {
		return nil, true
	}
	complete = EveryWay(maxReplays, func(choices *Choices) {
		p := n.replayOf(r, choices)
		p.request, p.arrived = n.host.Fail(p.request, status), true
		n.host.Resume(p.request, r, user)
		_ = Walk(n.server.Errors, All, p) // an error ends the real request as well
		acts = append(acts, slices.DeleteFunc(p.acts, func(a act) bool { return a.fixed })...)
	})
	return acts, complete
}

// ErrorRoutesActOn is ActsOn for a request that a later handler has failed with
// err. It leaves out pages that are the same for every request.
func (n *Neighbours) ErrorRoutesActOn(r *http.Request, err error, user User) (others []routes.Other, complete bool) {
	if !n.errorsAct {
		return nil, true
	}
	acts, complete := n.afterFailure(r, n.host.StatusOf(err), user)
	for _, a := range acts {
		addOnce(&others, a.Other)
	}
	return others, complete
}

// ErrorRoutesLeak reports whether the error routes would answer a refusal with
// a file or a page of the site's that the client has named.
func (n *Neighbours) ErrorRoutesLeak(r *http.Request, status int) bool {
	acts, complete := n.afterFailure(r, status, nil)
	return !complete || slices.ContainsFunc(acts, func(a act) bool { return a.runs || a.file && n.ReachesGuardedFiles(a.root) })
}

// ReachesGuardedFiles reports whether an error route that sets this root, or
// none, serves files that stand behind the gateway.
func (n *Neighbours) ReachesGuardedFiles(root string) bool {
	return root == "" || slices.ContainsFunc(n.roots, func(guarded string) bool {
		below, err := filepath.Rel(Folder(root), Folder(guarded))
		return err == nil && filepath.IsLocal(below)
	})
}

func (p *replay) Holds(condition *Condition) (bool, error) {
	if p.guessing && !p.arrived && condition.Subject != OnHost || p.blind && condition.Subject == OnOther {
		return p.choices.Suppose(condition), nil
	}
	return condition.Holds(p.request)
}

func (p *replay) Take(step *Step) (goesOn bool, err error) {
	switch step.Kind {
	case Gate:
		return p.gate(step.Gateway), nil
	case Proxy, Files:
		if p.arrived {
			p.act(step)
		}
		p.blind = p.arrived && (p.blind || step.Kind == Proxy)
		return step.MayGoOn, nil
	case Answer, Fail:
		return step.MayGoOn, nil
	case Unknown:
		p.blind = p.arrived
	case Root:
		p.root = step.Root
	case Rewrite:
		p.trail = append(p.trail, *p.request.URL)
		defer func() { p.noteFixed(step); p.completed = step.TriesFiles && !p.fixed }()
	}
	if step.Run == nil {
		return true, nil
	}
	return true, step.Run(p.request)
}

func (p *replay) noteFixed(step *Step) {
	for _, form := range step.Forms {
		switch {
		case form.Fixed && (!step.TriesFiles || rooted(p.request.URL.Path) == p.n.host.Expand(p.request, form.Before)):
			p.fixed = true
			return
		case form.Opaque && !form.Fixed:
			p.fixed = false // it may put the client's path back
		}
	}
}

func (p *replay) gate(g *Gateway) (goesOn bool) {
	switch {
	case p.arrived:
		// Another gateway changes the identity headers. In an error route, it takes over.
		p.blind = true
		return p.onward != nil
	case g != p.n.gateway:
		return true
	case p.onward == nil:
		p.arrived = true
		return false
	}
	if p.completed && !p.guessing {
		asked := p.trail[len(p.trail)-1]
		p.acts = append(p.acts, act{Other: routes.Other{Method: p.onward.Method, Path: rooted(asked.Path), RawPath: asked.RawPath}})
	}
	// From here on the copy is the real request, whatever came before.
	p.arrived, p.request.Method, p.request.Host, p.request.Header = true, p.onward.Method, p.onward.Host, p.onward.Header.Clone()
	*p.request.URL = *p.onward.URL
	p.n.host.Resume(p.request, p.onward, p.user)
	return true
}

func (p *replay) act(step *Step) {
	u := p.request.URL
	now := act{Other: routes.Other{Method: p.request.Method, Path: rooted(u.Path), RawPath: u.RawPath}, fixed: p.fixed, root: cmp.Or(step.Root, p.root)}
	now.services, now.proxied, now.query = step.Services(now.root), step.Kind == Proxy, u.RawQuery
	if p.onward != nil && now.Path != p.onward.URL.Path {
		now.rewritten = now.Path
	}
	p.acts = append(p.acts, now)
	if step.Kind == Files {
		for _, served := range step.Serves(p.request) {
			file := now
			file.Path, file.RawPath, file.file = rooted(served), "", true
			p.acts = append(p.acts, file)
		}
	}
	if step.FastCGI {
		_, sent := p.n.host.Sent(p.request)
		asSent := routes.Other{Method: now.Method, Path: sent.Path, RawPath: sent.RawPath}
		p.acts = append(p.acts, act{Other: asSent, runs: !now.fixed || p.n.scripts.IsFront(now.Path)})
	}
}

// rooted is a path as file_server and FastCGI take it.
func rooted(path string) string {
	if strings.HasPrefix(path, "/") {
		return path
	}
	return "/" + path
}
