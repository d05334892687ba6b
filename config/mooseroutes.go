package config

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/moose"
	"github.com/authgate/authgate/internal/base/names"
)

// mooseClass is a group of paths that accept the same credentials.
type mooseClass struct {
	Route
	// setting tells a user where its key goes.
	setting string
}

// mooseClasses is how a Moose project divides its paths.
type mooseClasses struct {
	ingest, analytics, admin mooseClass
	health                   Route
	prefix                   string
}

func newMooseClasses(p *moose.Project) *mooseClasses {
	// Moose strips the prefix only if it is there, so it serves both forms.
	both := func(path string) []string { return slices.Compact([]string{p.Prefix + path, path}) }
	hasJWT := p.JWT != nil
	return &mooseClasses{
		prefix:    p.Prefix,
		ingest:    newMooseClass(p.Ingest, hasJWT, both("/ingest/*")),
		analytics: newMooseClass(p.Consumption, hasJWT, slices.Concat(both("/api/*"), both("/consumption/*"), []string{"/*"})),
		admin:     newMooseClass(p.Admin, false, both("/admin/*")),
		health:    Route{Paths: []string{p.Prefix + "/health", p.Prefix + "/ready", p.Prefix + "/liveness"}, Public: true, fallback: true},
	}
}

func newMooseClass(class moose.Class, takesJWT bool, paths []string) mooseClass {
	// An empty Allow admits nobody, where a nil one would admit every source.
	route := Route{Paths: paths, Allow: []string{}, fallback: true}
	if takesJWT {
		route.Allow = append(route.Allow, names.MooseJWT)
	}
	if class.Hashes != nil {
		route.Allow = append(route.Allow, class.Source)
	}
	if class.EnforceJWT {
		route.EnforceJWT = new(true)
	}
	return mooseClass{route, class.Setting}
}

func (c *mooseClasses) guarded() []*mooseClass {
	return []*mooseClass{&c.ingest, &c.analytics, &c.admin}
}

// classOf returns the class that a user's pattern lies in. Only literal
// segments count: where the pattern has :name or * and a class has a literal,
// the class is the more specific and keeps those requests.
func (c *mooseClasses) classOf(pattern string) *mooseClass {
	segments := patternSegments(pattern)
	for _, class := range []*mooseClass{&c.admin, &c.ingest} {
		if slices.ContainsFunc(class.Paths, func(path string) bool { return covers(path, segments) }) {
			return class
		}
	}
	return &c.analytics
}

// merge returns the user's routes, each with the settings of its class, and
// then the classes, without the paths that the user has taken over.
func (c *mooseClasses) merge(own []Route) []Route {
	var routes []Route
	for _, route := range own {
		routes = append(routes, c.inherit(route)...)
	}
	for _, class := range []Route{c.ingest.Route, c.analytics.Route, c.admin.Route, c.health} {
		class.Paths = slices.DeleteFunc(slices.Clone(class.Paths), func(path string) bool { return replaced(path, own) })
		if len(class.Paths) > 0 {
			routes = append(routes, class)
		}
	}
	return routes
}

// inherit splits a route by class, and fills in what it does not set itself.
func (c *mooseClasses) inherit(route Route) []Route {
	if route.Public || route.Deny || route.Login != nil {
		return []Route{route}
	}
	var parts []Route
	for _, class := range c.guarded() {
		part := route
		part.Paths = slices.DeleteFunc(slices.Clone(route.Paths), func(path string) bool { return c.classOf(path) != class })
		if part.Allow == nil {
			part.Allow = slices.Clone(class.Allow)
		}
		if part.EnforceJWT == nil {
			part.EnforceJWT = class.EnforceJWT
		}
		if len(part.Paths) > 0 {
			parts = append(parts, part)
		}
	}
	return parts
}

// warnings names the closed classes, and the user's patterns that reach less
// far than they seem to.
func (c *mooseClasses) warnings(own []Route) []string {
	var warnings, kept []string
	for _, class := range c.guarded() {
		paths := slices.DeleteFunc(slices.Clone(class.Paths), func(path string) bool { return replaced(path, own) })
		kept = append(kept, paths...)
		if len(class.Allow) > 0 || len(paths) == 0 {
			continue
		}
		fix := class.setting
		if class != &c.admin {
			fix += " or the [jwt] settings"
		}
		warnings = append(warnings, fmt.Sprintf("nothing is configured for %s, so every caller is refused there: set %s", strings.Join(paths, " "), fix))
	}
	for _, route := range own {
		if route.Public {
			continue
		}
		for _, pattern := range route.Paths {
			lost := slices.DeleteFunc(slices.Clone(kept), func(path string) bool { return !outranks(path, patternSegments(pattern)) })
			if len(lost) > 0 {
				warnings = append(warnings, fmt.Sprintf(
					"route %s does not apply under %s, which Moose's more specific routes keep: name those paths in the route if it should", pattern, strings.Join(lost, " ")))
			}
			if twin := c.twin(pattern); !slices.ContainsFunc(own, func(other Route) bool { return hasPattern(other, twin) }) {
				warnings = append(warnings, fmt.Sprintf(
					"route %s does not cover %s, which is the same path to Moose: name both in the route", pattern, twin))
			}
		}
	}
	return warnings
}

// twin returns a pattern without the prefix if it has it, and else with it.
func (c *mooseClasses) twin(pattern string) string {
	switch {
	case c.prefix == "" || pattern == "/*":
		return pattern
	case covers(c.prefix, patternSegments(pattern)):
		return "/" + strings.Join(strings.FieldsFunc(pattern, isSlash)[strings.Count(c.prefix, "/"):], "/")
	}
	return c.prefix + pattern
}

// replaced reports whether a user's route has this pattern, for all methods.
func replaced(classPath string, own []Route) bool {
	return slices.ContainsFunc(own, func(route Route) bool { return len(route.Methods) == 0 && hasPattern(route, classPath) })
}

func hasPattern(route Route, pattern string) bool {
	return slices.ContainsFunc(route.Paths, func(path string) bool { return slices.Equal(patternSegments(path), patternSegments(pattern)) })
}

// covers reports whether a pattern starts with the literals of a class's path.
func covers(classPath string, pattern []string) bool {
	literals := patternSegments(strings.TrimSuffix(classPath, "/*"))
	return len(pattern) >= len(literals) && slices.Equal(pattern[:len(literals)], literals)
}

// outranks reports whether a class's path takes requests that a pattern
// matches too.
func outranks(classPath string, pattern []string) bool {
	wider := false
	for i, literal := range patternSegments(strings.TrimSuffix(classPath, "/*")) {
		switch {
		case i == len(pattern):
			return false
		case pattern[i] == "*":
			return true
		case strings.HasPrefix(pattern[i], ":"):
			wider = true
		case pattern[i] != literal:
			return false
		}
	}
	return wider
}

// patternSegments splits a pattern so that its spellings compare equal.
func patternSegments(pattern string) []string {
	segments := strings.FieldsFunc(pattern, isSlash)
	for i, segment := range segments {
		// An escaped * or : stays escaped: it is a literal, not a wildcard.
		if plain, err := url.PathUnescape(segment); err == nil && !strings.ContainsAny(plain, "*:") {
			segment = plain
		}
		segments[i] = strings.ToLower(segment)
	}
	return segments
}

func isSlash(char rune) bool { return char == '/' }
