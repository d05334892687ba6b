package config

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/pathpattern"
)

var methodName = regexp.MustCompile(`^[A-Z][A-Z_-]{0,19}$`)

func (r Route) place(i int) loaderr.Place {
	title := ""
	if len(r.Paths) > 0 && strings.HasPrefix(r.Paths[0], "/") {
		title = r.Paths[0]
	}
	return top.Item("route", i, title)
}

func (g *Gateway) validateRoutes(sources map[string]bool) error {
	type coverage struct{ method, shape string }
	covered := map[coverage]bool{}
	return validateEach(g.Routes, Route.place, func(route Route, at loaderr.Place) error {
		patterns, err := route.patterns()
		if err := cmp.Or(err, route.validateMethods(), route.validateFlags(), route.validateOperations()); err != nil {
			return at.Wrap(err)
		}
		methods := route.methods()
		if len(methods) == 0 {
			methods = []string{""}
		}
		for _, pattern := range patterns {
			for _, method := range methods {
				if covered[coverage{method, pattern.Shape()}] {
					return at.Errorf("a path stands twice for the same method (case, a final slash and the spelling of a :name do not count): merge the two")
				}
				covered[coverage{method, pattern.Shape()}] = true
			}
		}
		return cmp.Or(
			at.Option("allow").Wrap(g.validateAllow(route, sources)),
			validateRules(route.Require, at, patterns),
			g.validatePins(route, at),
			route.validateLimits(at),
			g.validateLogin(route, patterns, at.Option("login")),
			at.Option("connects").Wrap(g.validateConnects(route)),
		)
	})
}

func (r Route) patterns() ([]pathpattern.Pattern, error) {
	if len(r.Paths) == 0 {
		return nil, errors.New("a path is missing: write one that starts with /, such as /api/*")
	}
	patterns := make([]pathpattern.Pattern, len(r.Paths))
	for i, path := range r.Paths {
		var err error
		if patterns[i], err = pathpattern.Parse(path); err != nil {
			return nil, err
		}
	}
	return patterns, nil
}

func (r Route) validateMethods() error {
	for _, method := range r.Methods {
		if !methodName.MatchString(method) {
			return errors.New("write each method on its own and in upper case, such as GET POST")
		}
		if method == "ANY" || method == "ALL" {
			return errors.New(method + " is not a method: a route without methods covers all")
		}
	}
	if slices.Contains(r.Methods, "HEAD") && !slices.Contains(r.Methods, "GET") {
		return errors.New("HEAD matches as GET: write GET")
	}
	return nil
}

func (r Route) enforcesJWT() bool { return r.EnforceJWT != nil && *r.EnforceJWT }

// narrows reports whether the route asks for more than a valid credential.
func (r Route) narrows() bool { return r.enforcesJWT() || r.Allow != nil || len(r.Require) > 0 }

func (r Route) validateFlags() error {
	switch {
	case count(r.Public, r.Optional, r.Deny) > 1:
		return errors.New("public, optional and deny exclude each other: keep one")
	case r.Public && r.narrows():
		return errors.New("public looks at no credential, so enforce_jwt, allow and require would check nothing: remove them, or public")
	case r.Deny && r.narrows():
		return errors.New("deny refuses everyone, so enforce_jwt, allow and require would do nothing: remove them, or deny")
	case r.Optional && len(r.Require) > 0:
		return errors.New("optional passes callers without a credential, so anyone could skip require: remove one of the two")
	}
	return nil
}

func (g *Gateway) validateAllow(route Route, sources map[string]bool) error {
	if route.Allow != nil && len(route.Allow) == 0 {
		return errors.New("the list is empty: name a source, or use deny")
	}
	for _, name := range route.Allow {
		// The names in a keys file are checked when it is read.
		if !sources[name] && name != names.AllJWTs && name != names.AllKeys && g.APIKeysFile == "" {
			return names.Unknown(name)
		}
	}
	return nil
}

// validateRules checks the rules of a route with these paths, or of a jwt
// block, which has none.
func validateRules(rules []Rule, block loaderr.Place, paths []pathpattern.Pattern) error {
	for i, rule := range rules {
		if err := rule.validate(paths); err != nil {
			return block.Item("require", i, "").Wrap(err)
		}
	}
	return nil
}

func (r Rule) validate(paths []pathpattern.Pattern) error {
	if count(r.User, len(r.Roles) > 0, len(r.Scopes) > 0, r.Claim != "", len(r.Any) > 0) != 1 || r.Claim == "" && len(r.Values) > 0 {
		return errors.New("a rule is one of: user, role <a>..., scope <a>..., claim <path> [<value>...], or any with rules in it")
	}
	for _, inner := range r.Any {
		if err := inner.validate(paths); err != nil {
			return err
		}
	}
	values := slices.Concat(r.Roles, r.Scopes, r.Values)
	for _, value := range values {
		name, isParam := strings.CutPrefix(value, ":")
		lacks := func(p pathpattern.Pattern) bool { return p.Position(name) < 0 }
		if isParam && (name == "" || len(paths) == 0 || slices.ContainsFunc(paths, lacks)) {
			return errors.New(value + " must be a segment in each path of a route, as in /teams/" + value + "/*")
		}
	}
	if r.Claim != "" {
		values = append(values, r.Claim)
	}
	return cmp.Or(validateValues(values), validateScopes(r.Scopes))
}
