package routes_test

import (
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/policy/routes"
)

// guarded lists the routes that are not public, the most specific first.
var guarded = []string{"/admin/*", "/files/secret", "/teams/:id/*", "/:id/settings"}

func newTable(t testing.TB) *routes.Table {
	list := []config.Route{{Paths: []string{"/*"}, Public: true}}
	for _, pattern := range guarded {
		list = append(list, config.Route{Paths: []string{pattern}, Require: []config.Rule{{User: true}}})
	}
	resolved, _, err := (&config.Gateway{APIKeysFile: "unread", Routes: list}).Resolve()
	if err != nil {
		t.Fatal(err)
	}
	table, _, err := routes.New(resolved.Routes)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// guardOf is the upstream's router, written for these routes alone.
func guardOf(segments []string) (pattern, id string) {
	if last := len(segments) - 1; last >= 0 && segments[last] == "" {
		segments = segments[:last]
	}
	is := func(i int, literal string) bool { return i < len(segments) && strings.EqualFold(segments[i], literal) }
	switch {
	case is(0, "admin"):
		return guarded[0], ""
	case len(segments) == 2 && is(0, "files") && is(1, "secret"):
		return guarded[1], ""
	case len(segments) >= 2 && is(0, "teams") && segments[1] != "":
		return guarded[2], segments[1]
	case len(segments) == 2 && is(1, "settings") && segments[0] != "":
		return guarded[3], segments[0]
	}
	return "", ""
}

// misreading says how a server would reach a guard that the table did not apply.
func misreading(table *routes.Table, target string) (accepted bool, err error) {
	u, err := url.ParseRequestURI(target)
	if err != nil || target[0] != '/' || strings.Contains(target, " ") {
		return false, nil // net/http refuses it
	}
	match, refused := table.Find(&http.Request{Method: http.MethodGet, URL: u})
	if refused != nil {
		return false, nil
	}
	// A proxy sends the second, and a handler in the same process may read the first.
	for _, sent := range []string{target, u.RequestURI()} {
		for name, read := range servers {
			pattern, id := guardOf(read(sent))
			if pattern != "" && pattern != match.Entry.Name {
				return true, fmt.Errorf("%q has the route %s, and %s reads %q as %s", target, match.Entry.Name, name, sent, pattern)
			}
			// An id that holds one of these is a name like any other: the caller needs that very claim.
			if id != "" && id != match.Param("id") && !strings.ContainsAny(match.Param("id"), "#. ") {
				return true, fmt.Errorf("%q has the id %q, and %s reads %q", target, match.Param("id"), name, id)
			}
		}
	}
	return true, nil
}

func TestNoServerReadsAnAcceptedPathAsAStricterRoute(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "20000", "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			_ = f.Value.Set(value)
		}
	}
	words := rapid.SampledFrom(strings.Fields(`x admin ADMIN %61dmin %2561dmin files secret teams settings 7 . .. %2e %2E%2e %252e%252e a%5Cb a%3Bb a%3Fb a%2Fb`))
	joints := rapid.SampledFrom(strings.Fields(`/ / / / / / // \ %2F %5C %252F ; ;a/ %3B # %23 %3F ./ %20/ %09/`))
	table, accepted := newTable(t), 0
	rapid.Check(t, func(t *rapid.T) {
		target := rapid.SampledFrom([]string{"/", "/", "/", "//", `/\`, "/%2F", "/;/"}).Draw(t, "start") + words.Draw(t, "word")
		for range rapid.IntRange(0, 3).Draw(t, "more") {
			target += joints.Draw(t, "joint") + words.Draw(t, "word")
		}
		ok, err := misreading(table, target+rapid.SampledFrom([]string{"", "", "/", ".", "#x", ";x/y", "%20"}).Draw(t, "end"))
		if err != nil {
			t.Fatal(err)
		}
		if ok {
			accepted++
		}
	})
	if accepted == 0 {
		t.Error("no path was accepted, so nothing was compared")
	}
}

func FuzzPath(f *testing.F) {
	for _, seed := range []string{"/admin/x", "/files/a%2Fb;c", `//x\settings#y`, "/teams/7/%252e", "/x/settings%20./"} {
		f.Add(seed)
	}
	table := newTable(f)
	f.Fuzz(func(t *testing.T, target string) {
		if _, err := misreading(table, target); err != nil {
			t.Fatal(err)
		}
	})
}
