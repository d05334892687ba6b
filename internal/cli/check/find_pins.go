package check

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/pathpattern"
	"github.com/authgate/authgate/internal/base/template"
	"github.com/authgate/authgate/internal/policy/routes"
)

// findLostPins finds routes that take requests away from a route with pins, and lack those.
func (c *checker) findLostPins(e *examined) {
	for _, g := range e.gates {
		for _, wide := range g.entries {
			if !wide.Pinned() {
				continue
			}
			for _, narrow := range g.entries {
				if narrow.Deny || !g.takesFrom(narrow, wide) {
					continue
				}
				if lines := lackedLines(narrow.Route, wide.Route); lines != nil {
					c.add(e, subject{entry: narrow}, Finding{
						Code:  "pin_not_inherited",
						Cause: fmt.Sprintf("route %s takes requests from route %s and inherits none of its pins and drops, so there the client chooses those values", narrow.Name, wide.Name),
						Fix:   "add these lines to route " + narrow.Name, Lines: lines,
					})
				}
			}
		}
	}
}

// takesFrom reports whether narrow wins a request that wide would match.
func (g *gate) takesFrom(narrow, wide *routes.Entry) bool {
	path, overlap := sharedPath(narrow.Pattern(), wide.Pattern())
	methods := wide.Methods
	if len(methods) == 0 {
		methods = append([]string{"OTHER"}, narrow.Methods...)
	}
	return overlap && slices.ContainsFunc(methods, func(method string) bool {
		match, _ := g.table.Find(&http.Request{Method: method, URL: &url.URL{Path: path}})
		return match.Entry == narrow && !match.Closed
	})
}

// sharedPath returns a path that both patterns match, spelt as the first has it.
func sharedPath(a, b pathpattern.Pattern) (path string, found bool) {
	if len(a.Segments) < len(b.Segments) && !a.Below || len(b.Segments) < len(a.Segments) && !b.Below {
		return "", false
	}
	both := pathpattern.Pattern{Segments: slices.Clone(a.Segments), Below: a.Below && b.Below, Slash: a.Slash}
	for i, segment := range b.Segments {
		switch {
		case i == len(both.Segments):
			both.Segments = append(both.Segments, segment)
		case both.Segments[i].Param != "":
			both.Segments[i] = segment
		case segment.Param == "" && !strings.EqualFold(segment.Literal, both.Segments[i].Literal):
			return "", false
		}
	}
	return pathOf(both), true
}

// lackedLines writes those of wide's pins and drops for whose names narrow has neither.
func lackedLines(narrow, wide *config.Route) (lines []string) {
	covered := func(in config.Part, name string) bool {
		same := func(other string) bool {
			if in == config.InHeader {
				return headername.Is(other, headername.Fold(name))
			}
			return strings.EqualFold(strings.TrimSuffix(name, "[]"), strings.TrimSuffix(other, "[]"))
		}
		return slices.ContainsFunc(narrow.Pins, func(p config.Pin) bool { return p.In == in && same(p.Name) }) ||
			slices.ContainsFunc(narrow.Drops, func(d config.Drop) bool { return d.In == in && slices.ContainsFunc(d.Names, same) })
	}
	for _, pin := range wide.Pins {
		if covered(pin.In, pin.Name) {
			continue
		}
		line := fmt.Sprintf("pin %s %s %s", pin.In, asArgument(pin.Name), asArgument(pin.Value))
		// Resolve has checked the value, or loading reports it.
		if parts, err := template.Parse(pin.Value); pin.Optional || err == nil && template.NeedsCaller(parts) && (narrow.Public || narrow.Login != nil) {
			line += " optional"
		}
		lines = append(lines, line)
	}
	for _, drop := range wide.Drops {
		if names := slices.DeleteFunc(slices.Clone(drop.Names), func(name string) bool { return covered(drop.In, name) }); len(names) > 0 {
			lines = append(lines, fmt.Sprintf("drop %s %s", drop.In, strings.Join(names, " ")))
		}
	}
	return lines
}

// asArgument quotes text that a Caddyfile would split, unquote or take for a comment.
func asArgument(text string) string {
	switch {
	case !strings.ContainsAny(text, " \t\"`#"):
		return text
	case !strings.Contains(text, "`"):
		return "`" + text + "`"
	}
	return `"` + strings.ReplaceAll(text, `"`, `\"`) + `"`
}
