package check

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/policy/site"
)

// rows lists the paths of a site from the most specific on, without those that
// only repeat a wider one.
func (e *examined) rows() (rows []Path) {
	byLine := map[string][]Path{}
	probes := slices.DeleteFunc(slices.Clone(e.probes), func(p *probe) bool { return p.hidden })
	for _, p := range probes {
		byLine[p.method+p.path] = p.rows()
	}
	// The word's tilde sorts behind what paths are made of, and a :name before a *.
	order := strings.NewReplacer(word+":", "}", otherMethod, "~").Replace
	slices.SortFunc(probes, func(a, b *probe) int {
		return cmp.Or(cmp.Compare(order(a.path), order(b.path)), cmp.Compare(order(a.method), order(b.method)))
	})
	for _, p := range probes {
		own := byLine[p.method+p.path]
		if wider, found := widerThan(p, byLine); found && sameRows(own, wider) && !p.matchesItsRoute() {
			continue
		}
		for _, row := range own {
			row.Path = p.String()
			rows = append(rows, row)
		}
	}
	if len(e.gates) == 0 && !slices.ContainsFunc(rows, func(row Path) bool { return row.To != nothing }) {
		return nil
	}
	return append(rows, e.errorRows()...)
}

func (p *probe) matchesItsRoute() bool {
	return slices.ContainsFunc(p.outcomes, func(o *outcome) bool {
		return slices.ContainsFunc(o.passes, func(at pass) bool {
			return slices.Contains(p.entries, at.match.Entry) && len(at.match.Entry.Pattern().Segments) > 0
		})
	})
}

// widerThan returns the rows that a reader would go by without those of p.
func widerThan(p *probe, byLine map[string][]Path) (rows []Path, found bool) {
	paths := []string{p.path, p.path + "/" + below}
	for at := len(p.path) - 1; at >= 0; at-- {
		if p.path[at] == '/' {
			paths = append(paths, p.path[:at+1]+below)
		}
	}
	for _, path := range paths {
		for _, method := range []string{p.method, otherMethod} {
			if rows, found = byLine[method+path]; found && method+path != p.method+p.path {
				return rows, true
			}
		}
	}
	return nil, false
}

func sameRows(a, b []Path) bool {
	return slices.EqualFunc(a, b, func(a, b Path) bool { return a.When == b.When && a.To == b.To && a.Who == b.Who })
}

func (p *probe) rows() (rows []Path) {
	served := slices.ContainsFunc(p.outcomes, (*outcome).isServed)
	// The way on which try_files changes nothing is the one that others differ from.
	outcomes := slices.Clone(p.outcomes)
	slices.SortStableFunc(outcomes, func(a, b *outcome) int { return cmp.Compare(min(len(a.ifFile), 1), min(len(b.ifFile), 1)) })
	for _, o := range outcomes {
		// Whether a file exists decides the rest of php_fastcgi, which nobody needs to see.
		if o.status != 0 || o.onFile && served && (o.end == nil || o.end.Kind == site.Answer) {
			continue
		}
		row := Path{When: o.conditions(), To: o.target(), Who: o.who()}
		if o.isClosed() || o.end == nil && len(o.passes) == 0 {
			row.To, row.Who = nothing, nobody
		} else if o.isServed() && !o.end.FastCGI && o.shown != p.path {
			row.As = pattern(o.shown)
		}
		if o.ifFile != "" && slices.ContainsFunc(outcomes, func(other *outcome) bool { return other.isServed() && other.who() != o.who() }) &&
			(len(rows) == 0 || rows[0].When != row.When || rows[0].Who != row.Who) {
			row.When = strings.TrimPrefix(row.When+", "+o.ifFile, ", ")
		}
		rows = withRow(rows, row)
	}
	// A condition that makes no difference is not worth showing.
	if len(rows) > 1 && !slices.ContainsFunc(rows, func(row Path) bool { row.When = rows[0].When; return row != rows[0] }) {
		rows[0].When = ""
		return rows[:1]
	}
	return rows
}

// withRow adds a row, or its target to one that is otherwise the same.
func withRow(rows []Path, row Path) []Path {
	at := slices.IndexFunc(rows, func(other Path) bool { other.To = row.To; return other == row })
	if at < 0 {
		return append(rows, row)
	}
	if !slices.Contains(strings.Split(rows[at].To, " or "), row.To) {
		rows[at].To += " or " + row.To
	}
	return rows
}

// errorRows lists what the error routes serve, once for all paths.
func (e *examined) errorRows() (rows []Path) {
	for o := range e.outcomes {
		if o.status != 0 && !o.isClosed() {
			rows = withRow(rows, Path{Path: "/*", When: fmt.Sprint("error ", o.status), To: o.target(), Who: "whoever has got as far as the error"})
		}
	}
	return rows
}
