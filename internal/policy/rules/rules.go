// Package rules owns the meaning of "require".
package rules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/identity"
)

// Params gives the value of a ":name" in a rule. It may be nil where rules have none.
type Params func(name string) string

// FirstBroken returns the first rule that does not hold for a caller, or nil.
func FirstBroken(rules []config.Rule, id *identity.Brief, params Params) *config.Rule {
	for i := range rules {
		if !holds(&rules[i], id, params) {
			return &rules[i]
		}
	}
	return nil
}

func holds(rule *config.Rule, id *identity.Brief, params Params) bool {
	listed := func(wanted []string, have string) bool {
		return have != "" && slices.ContainsFunc(wanted, func(value string) bool { return resolve(value, params) == have })
	}
	switch {
	case rule.User:
		return id.Encoded(identity.FieldUser) != ""
	case len(rule.Roles) > 0:
		for role := range id.Roles {
			if listed(rule.Roles, role) {
				return true
			}
		}
	case len(rule.Scopes) > 0:
		for scope := range id.Scopes {
			if listed(rule.Scopes, scope) {
				return true
			}
		}
	case rule.Claim != "" && len(rule.Values) == 0:
		return id.Claims().Get(rule.Claim).Present()
	case rule.Claim != "":
		for value := range id.Claims().Get(rule.Claim).Values {
			if listed(rule.Values, value) {
				return true
			}
		}
	}
	for i := range rule.Any {
		if holds(&rule.Any[i], id, params) {
			return true
		}
	}
	return false
}

func resolve(value string, params Params) string {
	if name, isParam := strings.CutPrefix(value, ":"); isParam {
		return params(name)
	}
	return value
}

// AppendClaims adds the paths of the claims that rules read.
func AppendClaims(paths []string, rules []config.Rule) []string {
	for i := range rules {
		if rules[i].Claim != "" {
			paths = append(paths, rules[i].Claim)
		}
		paths = AppendClaims(paths, rules[i].Any)
	}
	return paths
}

// Scopes lists the scopes that would each satisfy a rule.
func Scopes(rule *config.Rule, params Params) []string {
	scopes := resolveAll(rule.Scopes, params)
	for i := range rule.Any {
		scopes = append(scopes, Scopes(&rule.Any[i], params)...)
	}
	return scopes
}

func resolveAll(values []string, params Params) []string {
	var resolved []string
	for _, value := range values {
		resolved = append(resolved, resolve(value, params))
	}
	return resolved
}

// Shortfall says what a broken rule wants, and what the caller has instead.
func Shortfall(rule *config.Rule, id *identity.Brief, params Params) string {
	switch {
	case rule.User:
		return "a verified user (there is none)"
	case len(rule.Roles) > 0:
		return fmt.Sprintf("a role of %.80q (the roles are %.80q)", resolveAll(rule.Roles, params), slices.Collect(id.Roles))
	case len(rule.Scopes) > 0:
		return fmt.Sprintf("a scope of %.80q (the scopes are %.80q)", resolveAll(rule.Scopes, params), slices.Collect(id.Scopes))
	case rule.Claim != "":
		claim := id.Claims().Get(rule.Claim)
		if !claim.Present() {
			if closed := id.Claims().Closed(rule.Claim); closed != "" && (id.Method() == identity.JWT || id.Method() == identity.Opaque) {
				return fmt.Sprintf("the claim %s (it is inside a string, which `json_claim %s` would open)", rule.Claim, closed)
			}
			return fmt.Sprintf("the claim %s (it is absent)", rule.Claim)
		}
		return fmt.Sprintf("the claim %s to be one of %.80q (it is %.200q)", rule.Claim, resolveAll(rule.Values, params), claim.Text())
	}
	var choices []string
	for i := range rule.Any {
		choices = append(choices, Shortfall(&rule.Any[i], id, params))
	}
	return strings.Join(choices, " or ")
}
