package pins

import (
	"bytes"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/params"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// maxParameters stays below the 10,000 past which Go reads no parameter at all, pinned or not.
const maxParameters = 5000

var (
	errLongQuery = refusal.Ambiguous.Saying("The query has more than 5000 parameters.").
			Because("an upstream could ignore so long a query, and the pins in it; send fewer parameters")
	errQueryInPath = refusal.Ambiguous.Saying("The path has an encoded question mark.").
			Because("a rewrite could take the rest of the path for the query, in place of the pinned one; leave the %%3F out")
)

// Plan is what becomes of one request. It never changes, and nil changes nothing.
type Plan struct {
	rules *routeRules
	// values has one for each pin, encoded. An empty one is not set.
	values []string
	room   [3]string
	// earlier is for the other routes that the request is held to.
	earlier *Plan
}

// Add returns the plan with a route's pins too. facts is nil without a caller.
// Beside a refusal, the plan still removes the client's values.
func (t *Table) Add(earlier *Plan, route *config.Route, r *http.Request, facts Facts) (_ *Plan, refused *refusal.Refusal) {
	rules := t.byRoute[route]
	for each := earlier; each != nil; each = each.earlier {
		if each.rules == rules {
			return earlier, nil
		}
	}
	plan := &Plan{rules: rules, earlier: earlier}
	plan.values = plan.room[:0]
	for i := range rules.pins {
		p := &rules.pins[i]
		value, fault, fact := p.value(facts)
		if fault != "" && refused == nil {
			refused = refusal.Forbidden.Saying("This route needs a value that no credential of the request gives.").
				Because("pin %s %s needs {%s}, which for this caller %s; give the caller a plain value there, or change the pin", p.In, p.Name, t.facts[fact], fault)
		}
		if named, agreed := earlier.sets(p, value); named && !agreed && !rules.reportOnly && refused == nil {
			refused = refusal.Forbidden.Because("the request is held to two routes, which pin %s %s to different values; give both the same pin", p.In, p.Name)
		} else if agreed && p.In == config.InQuery {
			value = ""
		}
		plan.values = append(plan.values, value)
	}
	if refused == nil && rules.query != nil && !rules.reportOnly {
		refused = checkTarget(r.URL)
	}
	return plan, refused
}

// checkTarget refuses a URL that could lose its pins on the way.
func checkTarget(u *url.URL) *refusal.Refusal {
	switch {
	case strings.Count(u.RawQuery, "&")+strings.Count(u.RawQuery, ";") >= maxParameters:
		return errLongQuery
	// Each rewrite that captures a part of the path decodes it once more.
	case strings.Contains(u.Path, "?") || strings.Contains(u.Path, "%3F") || strings.Contains(u.Path, "%3f"):
		return errQueryInPath
	}
	return nil
}

// sets reports whether the plan has a pin of that name, and one with that value.
func (p *Plan) sets(like *pin, value string) (named, agreed bool) {
	for other, set := range p.settings(like.In) {
		if headername.Fold(other.Name) == headername.Fold(like.Name) {
			named, agreed = true, agreed || set == value && other.written == like.written
		}
	}
	return named, agreed
}

// enforced yields the part of each route that does more than report.
func (p *Plan) enforced(yield func(*Plan) bool) {
	for ; p != nil; p = p.earlier {
		if !p.rules.reportOnly && !yield(p) {
			return
		}
	}
}

func (p *Plan) settings(in config.Part) iter.Seq2[*pin, string] {
	return func(yield func(*pin, string) bool) {
		for each := range p.enforced {
			for i, value := range each.values {
				if pin := &each.rules.pins[i]; pin.In == in && !yield(pin, value) {
					return
				}
			}
		}
	}
}

// Removing returns a plan that sets nothing, for a request that is refused.
func (p *Plan) Removing() *Plan {
	if p == nil {
		return nil
	}
	return &Plan{rules: p.rules, values: make([]string, len(p.values)), earlier: p.earlier.Removing()}
}

// Apply changes a request's query and headers. It changes the URL in place, as
// Caddy's placeholders may read it through another copy of the request.
func (p *Plan) Apply(r *http.Request) {
	for each := range p.enforced {
		if each.rules.headers != nil {
			upstream.Remove(r, each.rules.headers)
		}
		if each.rules.query != nil {
			// PHP's $_REQUEST lets a cookie overrule the query.
			each.rules.query.RemoveCookies(r.Header, "")
			r.Form, r.PostForm = nil, nil
		}
	}
	for pin, value := range p.settings(config.InHeader) {
		if value != "" {
			r.Header[pin.written] = []string{value}
		}
	}
	if !p.HoldsQuery() {
		return
	}
	// The query is the end of the URI, so one allocation serves both.
	query := r.URL.RawQuery
	r.URL.RawQuery, r.URL.ForceQuery = "", false
	path := r.URL.RequestURI()
	r.RequestURI = p.withQuery(path, query)
	if r.URL.RawQuery = r.RequestURI[len(path)+1:]; r.URL.RawQuery == "" {
		r.RequestURI = path
	}
}

// Query is Apply for a raw query.
func (p *Plan) Query(query string) string { return p.withQuery("", query)[1:] }

// withQuery puts the pins first, since an upstream may stop reading at a # or after so many parameters.
func (p *Plan) withQuery(path, query string) string {
	for each := range p.enforced {
		if each.rules.query != nil {
			query = each.rules.query.Remove(query)
		}
	}
	uri := append(append(make([]byte, 0, 512), path...), '?')
	for pin, value := range p.settings(config.InQuery) {
		if value != "" {
			uri = append(append(append(append(uri, pin.written...), '='), value...), '&')
		}
	}
	if query == "" {
		uri = bytes.TrimSuffix(uri, []byte("&"))
	}
	return string(append(uri, query...))
}

// Lines describes the pins and drops that are enforced, or those that are only reported.
func (p *Plan) Lines(reported bool) (lines []string) {
	if p == nil {
		return nil
	}
	if lines = p.earlier.Lines(reported); p.rules.reportOnly != reported {
		return lines
	}
	for i, pin := range p.rules.pins {
		if p.values[i] != "" {
			lines = append(lines, "sets "+string(pin.In)+" "+pin.Name+" to "+p.values[i])
		} else if named, _ := p.earlier.sets(&pin, ""); !named {
			lines = append(lines, "removes "+string(pin.In)+" "+pin.Name)
		}
	}
	for _, drop := range p.rules.route.Drops {
		lines = append(lines, "removes "+string(drop.In)+" "+strings.Join(drop.Names, " "))
	}
	return lines
}

// ReadsBodies reports whether a body could matter to the plan.
func (p *Plan) ReadsBodies() bool {
	for each := range p.enforced {
		if each.rules.inForms != nil {
			return true
		}
	}
	return false
}

// HoldsQuery reports whether the plan has a pin or a drop in the query.
func (p *Plan) HoldsQuery() bool {
	for each := range p.enforced {
		if each.rules.query != nil {
			return true
		}
	}
	return false
}

// Survives reports whether a rewritten query has the pins, and nothing else under their names.
func (p *Plan) Survives(query string) bool {
	var names params.Names
	for each := range p.enforced {
		names = append(names, each.rules.query...)
	}
	read, _, _ := strings.Cut(query, "#")
	pinned := names.Among(p.Query(""))
	return slices.Equal(names.Among(query), pinned) && slices.Equal(names.Among(read), pinned)
}
