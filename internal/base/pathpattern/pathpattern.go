// Package pathpattern owns the syntax of a route's paths.
package pathpattern

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Pattern is a parsed path.
type Pattern struct {
	Segments []Segment
	// Below is set by a final "/*".
	Below bool
	// Slash is set by a final "/", which matters only to open routes.
	Slash bool
}

// Segment is literal text, decoded, or else a parameter.
type Segment struct{ Literal, Param string }

var paramName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]*$`)

// Parse reads a pattern.
func Parse(text string) (Pattern, error) {
	rest, rooted := strings.CutPrefix(text, "/")
	if !rooted {
		return Pattern{}, errors.New("a path starts with /; write /* for all paths")
	}
	var p Pattern
	parts := strings.Split(rest, "/")
	switch last := len(parts) - 1; parts[last] {
	case "*":
		p.Below, parts = true, parts[:last]
	case "":
		p.Slash, parts = true, parts[:last]
	}
	for _, part := range parts {
		segment, err := parseSegment(part)
		if err != nil {
			return Pattern{}, err
		}
		if segment.Param != "" && slices.Contains(p.Segments, segment) {
			return Pattern{}, errors.New("a :name stands twice in one path: rename one")
		}
		p.Segments = append(p.Segments, segment)
	}
	return p, nil
}

func parseSegment(part string) (Segment, error) {
	if name, isParam := strings.CutPrefix(part, ":"); isParam {
		if !paramName.MatchString(name) {
			return Segment{}, errors.New("a :name is a whole segment of letters, digits, - and _")
		}
		return Segment{Param: name}, nil
	}
	literal, err := url.PathUnescape(part)
	switch {
	case strings.Contains(part, "*"):
		return Segment{}, errors.New("* stands only as the whole last segment, as in /x/*; use :name for one segment")
	case strings.ContainsAny(part, "{}"):
		return Segment{}, errors.New("a route's path takes no placeholders; write :name for a segment that varies")
	case literal == "" && err == nil, literal == ".", literal == "..":
		return Segment{}, errors.New("no request has an empty or dot segment: remove it")
	case err != nil, strings.ContainsAny(literal, `/\;%?#`), strings.ContainsFunc(literal, unicode.IsControl):
		return Segment{}, errors.New(`a segment cannot hold /, \, ;, %, ? or #, which servers read in different ways; routes match the path alone`)
	}
	return Segment{Literal: literal}, nil
}

// Position returns the index of the segment called name, or -1.
func (p Pattern) Position(name string) int {
	return slices.Index(p.Segments, Segment{Param: name})
}

// Shape is the same for two patterns that cover the same paths.
func (p Pattern) Shape() string {
	var shape strings.Builder
	for _, segment := range p.Segments {
		shape.WriteString("/" + Fold(segment.Literal))
	}
	if p.Below {
		shape.WriteString("?")
	}
	return shape.String()
}

// Fold removes letter case, in the ways of both the servers that compare in
// upper case and those that compare in lower case.
func Fold(text string) string { return strings.ToLower(strings.ToUpper(text)) }
