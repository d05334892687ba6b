// Package routes owns which route a request belongs to, and refuses requests
// for which an upstream could come to another answer.
package routes

import (
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/pathpattern"
)

// Table finds routes.
type Table struct {
	root node
	// byMethod is false when no method can change the answer.
	byMethod bool
}

// Entry is one path of a route.
type Entry struct {
	*config.Route
	// Index numbers the entries of a table from 0.
	Index int
	// Name is the methods and the path, as the config has them.
	Name    string
	pattern pathpattern.Pattern
}

// Pattern returns the path, parsed.
func (e *Entry) Pattern() pathpattern.Pattern { return e.pattern }

type node struct {
	literals map[string]*node
	param    *node
	// In both lists, entries with methods come first.
	exact, below []*Entry
}

// New builds the table of resolved routes, and lists its entries.
func New(routes []config.Route) (*Table, []*Entry, error) {
	table := new(Table)
	var entries []*Entry
	for i := range routes {
		route := &routes[i]
		table.byMethod = table.byMethod || len(route.Methods) > 0
		for _, path := range route.Paths {
			pattern, err := pathpattern.Parse(path)
			if err != nil {
				return nil, nil, err
			}
			entry := &Entry{route, len(entries), strings.Join(append(slices.Clip(route.Methods), path), " "), pattern}
			table.root.add(entry)
			entries = append(entries, entry)
		}
	}
	return table, entries, nil
}

func (n *node) add(entry *Entry) {
	for _, segment := range entry.pattern.Segments {
		n = n.child(segment)
	}
	list := &n.exact
	if entry.pattern.Below {
		list = &n.below
	}
	if len(entry.Methods) > 0 {
		*list = slices.Insert(*list, 0, entry)
	} else {
		*list = append(*list, entry)
	}
}

func (n *node) child(segment pathpattern.Segment) *node {
	if segment.Param != "" {
		if n.param == nil {
			n.param = new(node)
		}
		return n.param
	}
	if n.literals == nil {
		n.literals = map[string]*node{}
	}
	folded := pathpattern.Fold(segment.Literal)
	if n.literals[folded] == nil {
		n.literals[folded] = new(node)
	}
	return n.literals[folded]
}

// literal finds a child in any letter case, for short ASCII without allocating.
func (n *node) literal(segment string) *node {
	if len(n.literals) == 0 {
		return nil
	}
	var lower [64]byte
	if len(segment) > len(lower) {
		return n.literals[pathpattern.Fold(segment)]
	}
	for i := range len(segment) {
		c := segment[i]
		if c >= utf8.RuneSelf {
			return n.literals[pathpattern.Fold(segment)]
		}
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		lower[i] = c
	}
	return n.literals[string(lower[:len(segment)])]
}

// Match is a request's place in the table.
type Match struct {
	// Entry is nil if no route covers the request.
	Entry *Entry
	// Closed means that Entry is for other methods, and shuts this one out.
	Closed bool
	// misspelt means that Entry is open, narrows its callers or has pins, and does not
	// match as written. Neither it nor a wider route can judge the request.
	misspelt bool
	// path has a separator before each decoded segment, so its first byte
	// tells which: a slash, or NUL where segments may hold slashes.
	path string
}

// Param returns the path segment that the route calls ":name".
func (m Match) Param(name string) string {
	rest, segment := m.path, ""
	for range m.Entry.pattern.Position(name) + 1 {
		segment, rest = nextSegment(rest)
	}
	return segment
}

func nextSegment(path string) (segment, rest string) {
	if end := strings.IndexByte(path[1:], path[0]); end >= 0 {
		return path[1 : end+1], path[end+1:]
	}
	return path[1:], ""
}

type search struct {
	method, path string
	// guard is the first route passed over that closes the path to other methods.
	guard *Entry
	// optional is the first such route passed over for its spelling.
	optional *Entry
}

func (t *Table) match(method, path string) Match {
	if method == http.MethodHead {
		method = http.MethodGet
	}
	s := search{method: method, path: path}
	entry := s.under(&t.root, path)
	switch {
	case s.guard != nil && (entry == nil || entry.Fallback() && !entry.Open()):
		return Match{Entry: s.guard, Closed: true, path: path}
	case s.optional != nil && s.optional.Guards():
		return Match{Entry: s.optional, misspelt: true, path: path}
	case s.optional != nil && entry != nil && entry.Public:
		entry = s.optional // or its handler would get a credential that nobody checked
	}
	return Match{Entry: entry, path: path}
}

// under tries the routes from the most specific on.
func (s *search) under(n *node, rest string) *Entry {
	if len(rest) <= 1 {
		if entry := s.among(n.exact); entry != nil {
			return entry
		}
		return s.among(n.below)
	}
	segment, rest := nextSegment(rest)
	for _, child := range [...]*node{n.literal(segment), n.param} {
		if child != nil && segment != "" {
			if entry := s.under(child, rest); entry != nil {
				return entry
			}
		}
	}
	return s.among(n.below)
}

func (s *search) among(entries []*Entry) *Entry {
	for _, entry := range entries {
		switch {
		case len(entry.Methods) > 0 && !slices.Contains(entry.Methods, s.method):
			if s.guard == nil && entry.Guards() {
				s.guard = entry
			}
		case !entry.Open() || entry.isWrittenAs(s.path):
			return entry
		case (entry.Optional || entry.Guards()) && (s.optional == nil || entry.Pinned() && !s.optional.Guards()):
			s.optional = entry
		}
	}
	return nil
}

// isWrittenAs compares what matching ignores: letter case and a final slash.
func (e *Entry) isWrittenAs(path string) bool {
	for _, want := range e.pattern.Segments {
		var segment string
		if segment, path = nextSegment(path); want.Param == "" && segment != want.Literal {
			return false
		}
	}
	return e.pattern.Below || e.pattern.Slash == (path != "")
}
