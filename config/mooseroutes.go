package config

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/names"
)

// mooseClass is a group of paths that accept the same credentials.
type mooseClass struct {
	Route
	key *mooseSetting
}

// mooseClasses is how a Moose project divides its paths.
type mooseClasses struct {
	ingest, analytics, admin mooseClass
	health                   Route
	prefix                   string
}

var moosePrefixForm = regexp.MustCompile(`^(/[\w~-][\w.~-]*)*$`)

// prefix returns the path prefix as "/a/b", or nothing.
func (p mooseProject) prefix() (string, error) {
	value := p[moosePathPrefix]
	prefix := strings.TrimSuffix("/"+strings.Trim(value.text, "/"), "/")
	if !moosePrefixForm.MatchString(prefix) {
		return "", fmt.Errorf("%s is not a plain path: write it like /v1, with letters, digits and - _ . ~", value.origin())
	}
	if own := patternSegments(prefix); covers("/admin/*", own) || covers("/ingest/*", own) {
		return "", fmt.Errorf("%s starts with /admin or /ingest, so one path could lie in two classes: choose another prefix", value.origin())
	}
	return prefix, nil
}

func (p mooseProject) classes(hasJWT bool) (*mooseClasses, error) {
	prefix, err := p.prefix()
	if err != nil {
		return nil, err
	}
	// Moose strips the prefix only if it is there, so it serves both forms.
	both := func(path string) []string { return slices.Compact([]string{prefix + path, path}) }
	classes := &mooseClasses{
		prefix:    prefix,
		ingest:    p.class(mooseIngestKey, both("/ingest/*")),
		analytics: p.class(mooseConsumptionKey, slices.Concat(both("/api/*"), both("/consumption/*"), []string{"/*"})),
		admin:     p.class(mooseAdminKey, both("/admin/*")),
		health:    Route{Paths: []string{prefix + "/health", prefix + "/ready", prefix + "/liveness"}, Public: true, fallback: true},
	}
	if err := classes.ingest.acceptJWT(hasJWT, p[mooseIngestFlag]); err != nil {
		return nil, err
	}
	return classes, classes.analytics.acceptJWT(hasJWT, p[mooseConsumptionFlag])
}

func (p mooseProject) class(key *mooseSetting, paths []string) mooseClass {
	// An empty Allow admits nobody, where a nil one would admit every source.
	class := mooseClass{key: key, Route: Route{Paths: paths, Allow: []string{}, fallback: true}}
	if p[key].text != "" {
		class.Allow = append(class.Allow, key.source)
	}
	return class
}

func (c *mooseClass) acceptJWT(hasJWT bool, flag mooseValue) error {
	enforce, err := flag.flag()
	switch {
	case err != nil:
		return err
	case enforce && !hasJWT:
		return fmt.Errorf("%s asks for JWTs, but there are no JWT settings: set jwt.secret, jwt.issuer and jwt.audience, or remove the flag", flag.origin())
	case enforce:
		c.EnforceJWT = new(true)
	}
	if hasJWT {
		c.Allow = slices.Insert(c.Allow, 0, names.MooseJWT)
	}
	return nil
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
		fix := class.key.names()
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
