// Package pins owns pin and drop: the values that a caller's credential forces
// into a request, and the removal of all that a client sent in their place.
package pins

import (
	"net/textproto"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/template"
	"github.com/authgate/authgate/internal/wire/jsonset"
	"github.com/authgate/authgate/internal/wire/params"
)

// Table has one gateway's pins.
type Table struct {
	byRoute map[*config.Route]*routeRules
	// facts are all that the templates name, in the order of [Facts].
	facts []string
}

// routeRules are one route's pins and drops.
type routeRules struct {
	route *config.Route
	// reportOnly rules change nothing.
	reportOnly bool
	pins       []pin

	// query and headers are what is removed. The names of headers are folded.
	query   params.Names
	headers []string
	// fields is nil without a JSON pin. inForms has its names too, since JSON
	// that is declared a form can also be read as one.
	fields  *jsonset.Fields
	inForms params.Names
}

type pin struct {
	config.Pin
	// written is the name as a request gets it.
	written string
	parts   []part
}

// part is literal text, or else the number of a fact.
type part struct {
	text string
	fact int
}

// New prepares the routes of resolved settings.
func New(settings *config.Gateway) *Table {
	t := &Table{byRoute: map[*config.Route]*routeRules{}}
	for i := range settings.Routes {
		if route := &settings.Routes[i]; route.Pinned() {
			t.byRoute[route] = t.newRules(route, route.ReportOnly || settings.ReportOnly)
		}
	}
	return t
}

func (t *Table) newRules(route *config.Route, reportOnly bool) *routeRules {
	rules := &routeRules{route: route, reportOnly: reportOnly}
	var paths []string
	for _, p := range route.Pins {
		rules.pins = append(rules.pins, t.newPin(p))
		if rules.remove(p.In, p.Name); p.In == config.InJSON {
			paths = append(paths, p.Name)
		}
	}
	for _, drop := range route.Drops {
		for _, name := range drop.Names {
			rules.remove(drop.In, name)
		}
	}
	if paths != nil {
		rules.fields = jsonset.New(paths)
	}
	return rules
}

func (r *routeRules) remove(in config.Part, name string) {
	switch in {
	case config.InHeader:
		r.headers = append(r.headers, headername.Fold(name))
	case config.InQuery:
		r.query, r.inForms = append(r.query, params.NewName(name)), append(r.inForms, params.NewName(name))
	case config.InJSON:
		r.inForms = append(r.inForms, params.NewName(name), params.NewName(strings.ReplaceAll(name, ".", "[")))
	}
}

func (t *Table) newPin(settings config.Pin) pin {
	p := pin{Pin: settings, written: url.QueryEscape(settings.Name)}
	if p.In == config.InHeader {
		p.written = textproto.CanonicalMIMEHeaderKey(p.Name)
	}
	parts, _ := template.Parse(p.Value) // Resolve has checked it
	for _, each := range parts {
		if each.Fact != "" && !slices.Contains(t.facts, each.Fact) {
			t.facts = append(t.facts, each.Fact)
		}
		if p.In == config.InQuery {
			each.Text = escapeQuery(each.Text)
		}
		p.parts = append(p.parts, part{each.Text, slices.Index(t.facts, each.Fact)})
	}
	return p
}
