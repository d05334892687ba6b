// Package rules owns the meaning of "require".
package rules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/policy/routes"
)

// FirstBroken returns the first rule that does not hold for a caller, or nil.
// match gives the values of ":name".
func FirstBroken(rules []config.Rule, id *identity.Identity, match routes.Match) *config.Rule {
	for i := range rules {
		if !holds(&rules[i], id, match) {
			return &rules[i]
		}
	}
	return nil
}

func holds(rule *config.Rule, id *identity.Identity, match routes.Match) bool {
	listed := func(wanted []string, have string) bool {
		return have != "" && slices.ContainsFunc(wanted, func(value string) bool { return resolve(value, match) == have })
	}
	switch {
	case rule.User:
		return id.User != ""
	case len(rule.Roles) > 0:
		return slices.ContainsFunc(id.Roles, func(role string) bool { return listed(rule.Roles, role) })
	case len(rule.Scopes) > 0:
		return slices.ContainsFunc(id.Scopes, func(scope string) bool { return listed(rule.Scopes, scope) })
	case rule.Claim != "" && len(rule.Values) == 0:
		return id.Claims.Get(rule.Claim).Present()
	case rule.Claim != "":
		for value := range id.Claims.Get(rule.Claim).Values {
			if listed(rule.Values, value) {
				return true
			}
		}
	}
	for i := range rule.Any {
		if holds(&rule.Any[i], id, match) {
			return true
		}
	}
	return false
}

func resolve(value string, match routes.Match) string {
	if name, isParam := strings.CutPrefix(value, ":"); isParam {
		return match.Param(name)
	}
	return value
}

// Scopes lists the scopes that would each satisfy a rule.
func Scopes(rule *config.Rule, match routes.Match) []string {
	scopes := resolveAll(rule.Scopes, match)
	for i := range rule.Any {
		scopes = append(scopes, Scopes(&rule.Any[i], match)...)
	}
	return scopes
}

func resolveAll(values []string, match routes.Match) []string {
	var resolved []string
	for _, value := range values {
		resolved = append(resolved, resolve(value, match))
	}
	return resolved
}

// Shortfall says what a broken rule wants, and what the caller has instead.
func Shortfall(rule *config.Rule, id *identity.Identity, match routes.Match) string {
	switch {
	case rule.User:
		return "a verified user (there is none)"
	case len(rule.Roles) > 0:
		return fmt.Sprintf("a role of %.80q (the roles are %.80q)", resolveAll(rule.Roles, match), id.Roles)
	case len(rule.Scopes) > 0:
		return fmt.Sprintf("a scope of %.80q (the scopes are %.80q)", resolveAll(rule.Scopes, match), id.Scopes)
	case rule.Claim != "":
		claim := id.Claims.Get(rule.Claim)
		if !claim.Present() {
			return fmt.Sprintf("the claim %s (it is absent)", rule.Claim)
		}
		return fmt.Sprintf("the claim %s to be one of %.80q (it is %.200q)", rule.Claim, resolveAll(rule.Values, match), claim.Text())
	}
	var choices []string
	for i := range rule.Any {
		choices = append(choices, Shortfall(&rule.Any[i], id, match))
	}
	return strings.Join(choices, " or ")
}
