// Package template owns the syntax of a pin's value: text with facts of the caller in braces.
package template

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

// The facts that a template can name, beside claims.
const (
	User       = "user"
	Source     = "source"
	ClientUser = "client_user"
	// ClaimPrefix stands before a claim's path.
	ClaimPrefix = "claim."
)

// Part is either literal text or the name of a fact.
type Part struct{ Text, Fact string }

// field also matches near misses, which as text would give all callers one value.
// It leaves out the braces of JSON and of label filters, as in {tenant="a"}.
var field = regexp.MustCompile(`\{\s*[\pL_$][^{}="',~]*\}`)

var bareClaim = regexp.MustCompile(`(^|[^\w./-])claims?\.\w`)

// Parse splits a template.
func Parse(text string) (parts []Part, err error) {
	if text == "" {
		return nil, errors.New("the value is empty: write one, or use drop")
	}
	literals := field.Split(text, -1)
	if all := strings.Join(literals, ""); strings.Count(all, "{") != strings.Count(all, "}") {
		return nil, errors.New("a brace has no partner: write a claim like {claim.tenant}")
	}
	if slices.ContainsFunc(literals, bareClaim.MatchString) {
		return nil, errors.New("a claim without braces would be the same text for all callers: write it like {claim.tenant}")
	}
	fields := field.FindAllString(text, -1)
	for i, literal := range literals {
		if literal != "" {
			parts = append(parts, Part{Text: literal})
		}
		if i == len(fields) {
			break
		}
		if strings.HasSuffix(literal, "{") && strings.HasPrefix(literals[i+1], "}") {
			return nil, errors.New("doubled braces would reach the upstream: write one pair, as in {claim.tenant}")
		}
		fact := fields[i][1 : len(fields[i])-1]
		path, isClaim := strings.CutPrefix(fact, ClaimPrefix)
		if isClaim && (path == "" || path != strings.TrimSpace(path)) || !isClaim && fact != User && fact != Source && fact != ClientUser || strings.HasSuffix(literal, "$") {
			return nil, errors.New("only {user}, {source}, {client_user} and {claim.<path>} work here; a Caddyfile takes a variable as {$NAME}")
		}
		parts = append(parts, Part{Fact: fact})
	}
	return parts, nil
}

// NeedsCaller reports whether a template names a fact.
func NeedsCaller(parts []Part) bool { return len(parts) > 1 || parts[0].Fact != "" }
