package site

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/policy/routes"
)

// Form is what a rewrite makes of any path. The zero Form leaves it as it is.
type Form struct {
	// Strip is taken off the path's start, and then Before and After are added.
	Strip, Before, After string
	// Fixed makes Before the whole path, whatever the client sent.
	Fixed bool
	// Opaque means that only running the rewrite tells.
	Opaque bool
}

// notFromClient matches the placeholders whose values no client chooses.
var notFromClient = regexp.MustCompile(`\{(http\.error\.status_(code|text)|http\.auth\.error\.code|env\.\w+)\}`)

// FormOfURI reads the path of a rewrite's target.
func FormOfURI(path string) Form {
	decoded, err := url.PathUnescape(path)
	if err != nil || strings.Contains(decoded, "%") {
		return Form{Opaque: true}
	}
	return formOf(strings.Replace(decoded, "{http.request.uri}", "{http.request.uri.path}", 1))
}

// FormOfFile reads one of the files that try_files tries.
func FormOfFile(pattern string) Form {
	form := formOf(pattern)
	if form.Fixed && !strings.HasPrefix(form.Before, "/") {
		form.Before = "/" + form.Before
	}
	form.Opaque = form.Opaque || strings.ContainsAny(pattern, `*?[\`)
	return form
}

func formOf(template string) Form {
	before, after, hasPath := strings.Cut(template, "{http.request.uri.path}")
	switch {
	case !strings.Contains(notFromClient.ReplaceAllString(template, ""), "{"):
		return Form{Before: template, Fixed: true, Opaque: strings.Contains(template, "{")}
	case hasPath && !strings.Contains(before+after, "{"):
		return Form{Before: before, After: after}
	}
	return Form{Opaque: true}
}

// Apply returns what becomes of a decoded path, unless the form is opaque.
func (f Form) Apply(path string, scratch *routes.Scratch) string {
	if f.Fixed {
		return f.Before
	}
	if len(path) >= len(f.Strip) && strings.EqualFold(path[:len(f.Strip)], f.Strip) {
		if path = path[len(f.Strip):]; !strings.HasPrefix(path, "/") {
			path = scratch.Join("/", path)
		}
	}
	return scratch.Join(scratch.Join(f.Before, path), f.After)
}

// chain is the forms that a path goes through, one after another.
type chain []Form

func (c chain) then(form Form) chain {
	if form == (Form{}) {
		return c
	}
	return append(slices.Clip(c), form)
}

// apply returns false if only running the rewrites tells the result.
func (c chain) apply(path string, scratch *routes.Scratch) (string, bool) {
	for _, form := range c {
		// Caddy cleans a path as it rewrites it, which changes only one that is not plain.
		if form.Opaque || !routes.IsPlain(path) {
			return "", false
		}
		path = form.Apply(path, scratch)
	}
	return path, routes.IsPlain(path)
}

// prefix returns what the chain strips, if it does nothing else.
func (c chain) prefix() (prefix string, onlyStrips bool) {
	for _, form := range c {
		if form != (Form{Strip: form.Strip}) {
			return "", false
		}
		prefix += strings.TrimSuffix(form.Strip, "/")
	}
	return prefix, true
}

// mayMatch reports whether a path condition, which may be nil, could hold for a
// plain path.
func mayMatch(condition *Condition, path string) bool {
	return condition == nil || slices.ContainsFunc(condition.Values, func(pattern string) bool {
		if at := strings.IndexAny(pattern, `*?[\{%`); at >= 0 {
			return len(path) >= at && strings.EqualFold(path[:at], pattern[:at])
		}
		return strings.EqualFold(path, pattern)
	})
}
