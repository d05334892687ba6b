package site

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// maxWays bounds the survey of one site. Past it, each request is replayed.
const maxWays = 4096

// Survey tells each gateway of these sites what stands around it.
func Survey(sites []*Site) {
	var all []*Gateway
	for _, site := range sites {
		gateways := site.Gateways()
		if len(gateways) == 0 {
			continue
		}
		complete := survey(site.Routes) && survey(site.Errors)
		requeries := false
		Each(slices.Concat(site.Routes, site.Errors), func(route *Route, _ []*Route) {
			requeries = requeries || slices.ContainsFunc(route.Steps, func(step *Step) bool { return step.Requeries })
		})
		for i, g := range gateways {
			if g.Neighbours.requeries = g.Neighbours.requeries || requeries; g.Neighbours.gateway == nil {
				all, g.Neighbours.place = append(all, g), fmt.Sprint(site.Server.Host.Addresses(site.Hosts[0]), i)
			}
			g.Neighbours.server, g.Neighbours.gateway = site.Server, g
			g.Neighbours.unsurveyed = g.Neighbours.unsurveyed || !complete
			g.Neighbours.errorsAct = g.Neighbours.errorsAct || Has(site.Errors, Proxy|Files)
		}
	}
	placeEndpoints(all)
}

func survey(routes []*Route) (complete bool) {
	wanted := Gate | Rewrite | Root | Proxy | Files
	return EveryWay(maxWays, func(choices *Choices) {
		// Caddy's own answers are left out: they end ways, and open none.
		_ = Walk(routes, wanted, &surveyor{choices: choices}) // this guide has no errors
	})
}

// surveyor follows one way through a site, for any request that takes it.
type surveyor struct {
	choices *Choices
	// chain leads to the path, and before to that which the last rewrite got.
	chain, before chain
	// when is the last condition that held for the path as it was sent.
	when *Condition
	// pinned is set if that lets only the paths through which it lists.
	pinned     bool
	triesFiles bool
	root       string
	passed     []passage
}

type passage struct {
	*Neighbours
	rewrites int
}

func (s *surveyor) Holds(condition *Condition) (bool, error) {
	return s.choices.Suppose(condition), nil
}

// Matched is told of each route that the way enters.
func (s *surveyor) Matched(route *Route) {
	if len(route.Match) != 1 {
		return
	}
	for _, condition := range route.Match[0] {
		if condition.Subject != OnPath || condition.Holds == nil {
			continue
		}
		if len(s.chain) == 0 {
			s.when = condition
		}
		s.pinned = !strings.ContainsAny(strings.Join(condition.Values, ""), `*?[{`)
	}
}

func (s *surveyor) Take(step *Step) (bool, error) {
	switch step.Kind {
	case Root:
		s.root = step.Root
	case Rewrite:
		s.before, s.triesFiles = s.chain, step.TriesFiles
		s.chain = s.chain.then(s.choices.FormOf(step))
	case Gate:
		s.arrive(step.Gateway.Neighbours)
	default:
		for _, passage := range s.passed {
			s.act(step, passage)
		}
		return step.MayGoOn, nil
	}
	return true, nil
}

func (s *surveyor) arrive(n *Neighbours) {
	s.passed = append(s.passed, passage{n, len(s.chain)})
	n.afterTryFiles = n.afterTryFiles || s.triesFiles
	if prefix, onlyStrips := s.chain.prefix(); onlyStrips {
		addOnce(&n.mounts, mount{prefix, s.when})
	}
	for _, form := range s.chain {
		n.lengthened = n.lengthened || form.Opaque || !form.Fixed && form.Before != ""
	}
	if s.triesFiles && len(s.chain) > len(s.before) && !s.chain[len(s.before)].Fixed {
		n.completed = withChain(n.completed, s.before)
	}
	if len(s.chain) == 0 || s.pinned {
		return
	}
	if last, asked := s.chain[len(s.chain)-1], s.chain[:len(s.chain)-1]; last.Fixed && !last.Opaque {
		if n.catchAlls == nil {
			n.catchAlls = map[string][]chain{}
		}
		n.catchAlls[last.Before] = withChain(n.catchAlls[last.Before], asked)
	}
}

func withChain(chains []chain, c chain) []chain {
	if slices.ContainsFunc(chains, func(other chain) bool { return slices.Equal(other, c) }) {
		return chains
	}
	return append(chains, c)
}

func (s *surveyor) act(step *Step, n passage) {
	later := s.chain[n.rewrites:]
	if len(later) > 0 {
		n.expect(later, s.when)
	}
	for _, index := range step.Indexes {
		n.expect(later.then(FormOfFile("{http.request.uri.path}/"+index)), s.when)
	}
	if step.Kind == Files {
		addOnce(&n.roots, cmp.Or(step.Root, s.root))
	}
	if !step.FastCGI {
		return
	}
	n.scripts.FastCGI = true
	for _, ending := range step.Splits {
		if ending != "" && !strings.EqualFold(ending, ".php") {
			addOnce(&n.scripts.Endings, ending)
		}
	}
	if len(s.chain) > 0 && s.chain[len(s.chain)-1].Fixed && !s.pinned {
		addOnce(&n.scripts.Fronts, s.chain[len(s.chain)-1].Before)
	}
}

func (n *Neighbours) expect(c chain, when *Condition) {
	key := fmt.Sprintf("%p %v", when, c)
	if n.expected == nil {
		n.expected = map[string]bool{}
	}
	if !n.expected[key] {
		n.expected[key] = true
		n.prospects = append(n.prospects, prospect{c, when})
	}
}

func addOnce[T comparable](list *[]T, item T) {
	if !slices.Contains(*list, item) {
		*list = append(*list, item)
	}
}

// placeEndpoints finds the prefix under which clients reach each gateway's
// endpoints. Gateways of one issuer share their state, so any of them will do.
func placeEndpoints(gateways []*Gateway) {
	prefixes := map[string][]string{}
	for _, g := range gateways {
		if tokens := g.Settings.Tokens; tokens != nil {
			for _, m := range g.Neighbours.mounts {
				if mayMatch(m.when, m.prefix+tokens.Path+"/token") {
					prefixes[tokens.Issuer] = append(prefixes[tokens.Issuer], m.prefix)
				}
			}
		}
	}
	for _, g := range gateways {
		if g.Settings.Tokens == nil {
			continue
		}
		found := prefixes[g.Settings.Tokens.Issuer]
		if issuer, err := url.Parse(g.Settings.Tokens.Issuer); err == nil && len(found) > 0 {
			if g.Neighbours.prefix = strings.TrimSuffix(issuer.Path, "/"); !slices.Contains(found, g.Neighbours.prefix) {
				g.Neighbours.prefix = slices.Min(found)
			}
		}
	}
}
