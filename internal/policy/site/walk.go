package site

import "slices"

// Guide takes a request through routes: a real one, or one that it only supposes.
// With a method Matched(*Route), it is told of each route that it enters.
type Guide interface {
	Holds(*Condition) (bool, error)
	// Take is called for each step but a Block, and says whether the request goes on.
	Take(*Step) (goesOn bool, err error)
}

// Walk follows routes as Caddy does. It leaves out what cannot lead to a step
// of one of the wanted kinds.
func Walk(routes []*Route, wanted Kind, guide Guide) error {
	w := walk{wanted: wanted &^ Block, guide: guide}
	_, err := w.routes(routes)
	return err
}

// WalkAll is Walk, but enters each route that matches, even if another of its
// group has come first.
func WalkAll(routes []*Route, wanted Kind, guide Guide) error {
	w := walk{wanted: wanted &^ Block, guide: guide, all: true}
	_, err := w.routes(routes)
	return err
}

type walk struct {
	all    bool
	wanted Kind
	guide  Guide
	groups []string
}

func (w *walk) routes(routes []*Route) (goesOn bool, err error) {
	for _, route := range routes {
		if route.Group == "" && route.kinds&w.wanted == 0 || slices.Contains(w.groups, route.Group) {
			continue
		}
		matches, err := route.Match.holds(w.guide)
		if err != nil {
			return false, err
		}
		if !matches {
			continue
		}
		if curious, ok := w.guide.(interface{ Matched(*Route) }); ok {
			curious.Matched(route)
		}
		if route.Group != "" && !w.all {
			w.groups = append(w.groups, route.Group)
		}
		for _, step := range route.Steps {
			if goesOn, err := w.step(step); err != nil || !goesOn {
				return false, err
			}
		}
		if route.Terminal && !w.all {
			return false, nil
		}
	}
	return true, nil
}

func (w *walk) step(step *Step) (goesOn bool, err error) {
	switch {
	case step.Kind == Block:
		return w.routes(step.Routes)
	case step.Kind&w.wanted == 0:
		return true, nil
	}
	return w.guide.Take(step)
}

func (m Match) holds(guide Guide) (bool, error) {
	for _, set := range m {
		if holds, err := allHold(set, guide); holds || err != nil {
			return holds, err
		}
	}
	return len(m) == 0, nil
}

func allHold(set []*Condition, guide Guide) (holds bool, err error) {
	for _, condition := range set {
		if condition.Holds != nil {
			holds, err = guide.Holds(condition)
		} else {
			holds, err = condition.Not.holds(guide)
			holds = !holds && err == nil || len(condition.Not) == 0
		}
		if !holds || err != nil {
			return false, err
		}
	}
	return true, nil
}

// Each calls visit for every route, nested ones too, with those that it is inside.
func Each(routes []*Route, visit func(route *Route, inside []*Route)) {
	var enter func(routes, inside []*Route)
	enter = func(routes, inside []*Route) {
		for _, route := range routes {
			visit(route, inside)
			for _, step := range route.Steps {
				if step.Kind == Block {
					enter(step.Routes, append(slices.Clip(inside), route))
				}
			}
		}
	}
	enter(routes, nil)
}

// Has reports whether routes have a step of one of the kinds.
func Has(routes []*Route, kinds Kind) bool {
	return slices.ContainsFunc(routes, func(route *Route) bool { return route.kinds&kinds != 0 })
}

// Each calls visit for every condition but those that negate others.
func (m Match) Each(visit func(*Condition)) {
	for _, set := range m {
		for _, condition := range set {
			if condition.Not.Each(visit); condition.Holds != nil {
				visit(condition)
			}
		}
	}
}
