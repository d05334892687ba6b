package caddymodule

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/fileserver"

	"github.com/authgate/authgate/internal/policy/site"
)

// statusExpression matches what `handle_errors <status>...` makes.
var statusExpression = regexp.MustCompile(`^(\{http\.error\.status_code\}|in|[\s\d\[\],<>=!&|()])+$`)

// match also returns the files that a file matcher tries, if there is one.
func (d *describer) match(loaded caddyhttp.MatcherSets, raw caddyhttp.RawMatcherSets) (match site.Match, files []string) {
	add := func(set []*site.Condition) {
		// What a config can decide comes first, and spares guesses at the rest.
		slices.SortFunc(set, func(a, b *site.Condition) int {
			return cmp.Or(cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Key, b.Key))
		})
		match = append(match, set)
	}
	condition := func(matcher any) *site.Condition {
		if file, ok := matcher.(*fileserver.MatchFile); ok {
			files = append(files, file.TryFiles...)
		}
		return d.condition(matcher)
	}
	for _, matchers := range loaded {
		var set []*site.Condition
		for _, matcher := range matchers {
			set = append(set, condition(matcher))
		}
		add(set)
	}
	for _, matchers := range raw {
		var set []*site.Condition
		for name, settings := range matchers {
			if matcher, err := d.ctx.LoadModuleByID("http.matchers."+name, settings); err == nil {
				set = append(set, condition(matcher))
			} else {
				// It may need the server's variables, and then fails only the requests that reach it.
				fails := func(*http.Request) (bool, error) { return false, err }
				set = append(set, &site.Condition{Subject: site.OnOther, Text: name, Key: name + string(settings), Holds: fails})
			}
		}
		add(set)
	}
	return match, files
}

func (d *describer) condition(matcher any) *site.Condition {
	if not, ok := matcher.(*caddyhttp.MatchNot); ok {
		inner, _ := d.match(not.MatcherSets, nil)
		c := &site.Condition{Subject: site.OnPath, Not: inner}
		inner.Each(func(part *site.Condition) { c.Subject, c.Key = max(c.Subject, part.Subject), c.Key+"not "+part.Key })
		return c
	}
	name := caddy.GetModuleName(matcher)
	settings, _ := json.Marshal(matcher) // without them, matchers of one name count as one
	c := &site.Condition{Subject: site.OnOther, Text: name, Key: name + string(settings), Holds: holdsOf(matcher)}
	switch name {
	case "host", "path", "method":
		_ = json.Unmarshal(settings, &c.Values) // each is a list of strings
		c.Subject = map[string]site.Subject{"host": site.OnHost, "path": site.OnPath, "method": site.OnMethod}[name]
		if c.Text += " " + strings.Join(c.Values, " "); name == "path" && strings.Contains(c.Text, "{") {
			c.Subject = site.OnOther
		}
	case "header", "header_regexp", "query":
		var fields map[string]json.RawMessage
		_ = json.Unmarshal(settings, &fields) // each is an object
		c.Text += " " + strings.Join(slices.Sorted(maps.Keys(fields)), " ")
	case "path_regexp":
		var expression struct{ Pattern string }
		_ = json.Unmarshal(settings, &expression) // it is an object
		c.Subject, c.Values = site.OnPathRegexp, []string{expression.Pattern}
	case "file":
		if file, ok := matcher.(*fileserver.MatchFile); ok {
			c.Subject, c.Values = site.OnFile, file.TryFiles
		}
	case "remote_ip", "client_ip":
		c.Subject = site.OnClient
	case "expression":
		if expression, ok := matcher.(*caddyhttp.MatchExpression); ok && statusExpression.MatchString(expression.Expr) {
			c.Subject = site.OnStatus
		}
	}
	return c
}

func holdsOf(matcher any) func(*http.Request) (bool, error) {
	return caddyhttp.MatcherSet{matcher}.MatchWithError
}
