package check

import (
	"cmp"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
)

const (
	anyone = "anyone"
	nobody = "nobody"
)

// who says which callers get as far as an outcome.
func (o *outcome) who() string {
	passes := o.passes
	switch {
	case o.isMetadata():
		passes = passes[:len(passes)-1] // the last one asks nothing
	case o.end != nil && o.end.Kind == site.Gate:
		return "as each token endpoint says"
	case len(o.passes) == 0 && o.screened:
		return "whoever Caddy lets by (no gateway)"
	case len(o.passes) == 0:
		return "anyone (no gateway)"
	}
	var each []string
	for _, p := range passes {
		if each = append(each, p.admits(p.match.Entry)); p.further != nil {
			each = append(each, p.admits(p.further))
		}
	}
	all := slices.Compact(each)
	each = slices.DeleteFunc(slices.Clone(all), func(who string) bool {
		return who == anyone || slices.ContainsFunc(all, func(narrower string) bool { return strings.HasPrefix(narrower, who+", with") })
	})
	return cmp.Or(strings.Join(each, "; and "), anyone)
}

func (g *gate) admits(entry *routes.Entry) string {
	var route config.Route
	if entry != nil {
		route = *entry.Route
	}
	switch {
	case route.Public:
		return anyone
	case route.Login != nil:
		return "anyone, to log in to " + route.Login.App
	case g.onlyReports(entry):
		return "anyone (report_only)"
	}
	sources := g.sourcesOf(route)
	who := cmp.Or(strings.Join(sources, " or "), nobody)
	rules := rulesOf(route)
	if len(rules) > 0 && len(sources) > 0 {
		who += ", with " + rulesText(rules, " and ")
	}
	if route.Optional && len(rules) == 0 {
		return "anyone without a credential, or " + who
	}
	return who
}

// rulesOf adds the claims that limits count by, since a caller without one is refused.
func rulesOf(route config.Route) []config.Rule {
	rules := slices.Clone(route.Require)
	need := func(claim string) {
		if claim != "" && !slices.ContainsFunc(rules, func(rule config.Rule) bool { return rule.Claim == claim }) {
			rules = append(rules, config.Rule{Claim: claim})
		}
	}
	for _, limit := range route.RateLimits {
		need(limit.Per)
	}
	if route.MaxConcurrent != nil {
		need(route.MaxConcurrent.Per)
	}
	return rules
}

func (g *gate) sourcesOf(route config.Route) (sources []string) {
	allow, settings := route.Allow, g.Settings
	if allow == nil {
		allow = []string{names.AllJWTs, names.AllKeys}
	}
	takesKeys, unread := route.EnforceJWT == nil || !*route.EnforceJWT, g.Unresolved != nil && settings.Moose != nil
	for _, name := range allow {
		isJWT := slices.ContainsFunc(settings.JWT, func(block config.JWT) bool { return cmp.Or(block.Name, "default") == name })
		isApp := slices.ContainsFunc(settings.Apps, func(app config.App) bool { return app.Name == name })
		switch {
		case name == names.AllJWTs:
			if len(settings.JWT) > 0 || unread {
				sources = append(sources, "any JWT")
			}
		case name == names.AllKeys:
			if takesKeys && (len(settings.APIKeys) > 0 || settings.APIKeysFile != "" || unread) {
				sources = append(sources, "any API key")
			}
		case isJWT:
			sources = append(sources, "jwt "+name)
		case isApp:
			sources = append(sources, "app "+name)
		case takesKeys:
			sources = append(sources, "api_key "+name)
		}
	}
	return sources
}

func rulesText(rules []config.Rule, joint string) string {
	texts := make([]string, len(rules))
	for i, rule := range rules {
		switch {
		case rule.User:
			texts[i] = "a user"
		case len(rule.Roles) > 0:
			texts[i] = "role " + strings.Join(rule.Roles, "|")
		case len(rule.Scopes) > 0:
			texts[i] = "scope " + strings.Join(rule.Scopes, "|")
		case rule.Claim != "":
			texts[i] = strings.TrimSpace("claim " + rule.Claim + " " + strings.Join(rule.Values, "|"))
		default:
			texts[i] = "(" + rulesText(rule.Any, " or ") + ")"
		}
	}
	return strings.Join(texts, joint)
}
