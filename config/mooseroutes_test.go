package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

var mooseAllKeys = mooseVars{"MOOSE_INGEST_API_KEY": mooseTestHash, "MOOSE_CONSUMPTION_API_KEY": mooseOtherHash, "MOOSE_ADMIN_TOKEN": mooseTestKey}

// mooseRoutes describes the classes, or else the user's routes, one a line.
func mooseRoutes(g *Gateway, classes bool) string {
	var lines []string
	for _, route := range g.Routes {
		if route.Fallback() != classes {
			continue
		}
		words := slices.Concat(route.Methods, route.Paths)
		if route.Allow != nil {
			words = append(words, fmt.Sprint(route.Allow))
		}
		if route.EnforceJWT != nil && *route.EnforceJWT {
			words = append(words, "enforce")
		}
		if route.Public {
			words = append(words, "public")
		}
		if route.Guards() {
			words = append(words, "guards")
		}
		lines = append(lines, strings.Join(words, " "))
	}
	return strings.Join(lines, "\n")
}

func TestMooseClasses(t *testing.T) {
	const health = "\n/health /ready /liveness public"
	for _, c := range []struct {
		mooseFixture
		want   string
		closed int
	}{
		{mooseFixture{}, "/ingest/* []\n/api/* /consumption/* /* []\n/admin/* []" + health, 3},
		{mooseFixture{toml: mooseTestJWT}, "/ingest/* [moose]\n/api/* /consumption/* /* [moose]\n/admin/* []" + health, 1},
		{mooseFixture{env: mooseVars{"MOOSE_INGEST_API_KEY": mooseTestHash}}, "/ingest/* [ingest]\n/api/* /consumption/* /* []\n/admin/* []" + health, 2},
		{
			mooseFixture{toml: mooseTestJWT + "enforce_on_all_ingest_apis = true\nenforce_on_all_consumptions_apis = true", env: mooseAllKeys},
			"/ingest/* [moose ingest] enforce\n/api/* /consumption/* /* [moose consumption] enforce\n/admin/* [admin]" + health, 0,
		},
		{
			mooseFixture{toml: "http_server_config.path_prefix = '/v1/'", env: mooseAllKeys},
			"/v1/ingest/* /ingest/* [ingest]\n/v1/api/* /api/* /v1/consumption/* /consumption/* /* [consumption]\n" +
				"/v1/admin/* /admin/* [admin]\n/v1/health /v1/ready /v1/liveness public", 0,
		},
		{
			mooseFixture{env: mooseAllKeys, routes: []Route{
				{Paths: []string{"/INGEST/*", "/Health/", "/*"}},
				{Paths: []string{"/api/*"}, Public: true},
				{Paths: []string{"/admin/*"}, Methods: []string{"GET"}},
			}},
			"/consumption/* [consumption]\n/admin/* [admin]\n/ready /liveness public", 0,
		},
	} {
		g, warnings := c.mustLoad(t)
		if got := mooseRoutes(g, true); got != c.want {
			t.Errorf("got\n%s\nwant\n%s", got, c.want)
		}
		if strings.Count(fmt.Sprint(warnings), "every caller is refused") != c.closed {
			t.Errorf("got %q, want %d closed classes", warnings, c.closed)
		}
	}
}

func TestMooseInheritance(t *testing.T) {
	const toml = mooseTestJWT + "enforce_on_all_ingest_apis = true\n[http_server_config]\npath_prefix = 'v1'"
	env := mooseVars{"MOOSE_INGEST_API_KEY": mooseTestHash, "MOOSE_CONSUMPTION_API_KEY": mooseOtherHash}
	for want, route := range map[string]Route{
		"/v1/ingest/Orders [moose ingest] enforce":                  {Paths: []string{"/v1/ingest/Orders"}},
		"/Ingest/ /%69ngest/:x [moose ingest] enforce":              {Paths: []string{"/Ingest/", "/%69ngest/:x"}, Optional: true},
		"/ingest/a [partner] enforce":                               {Paths: []string{"/ingest/a"}, Allow: []string{"partner"}},
		"/ingest/a [moose ingest]":                                  {Paths: []string{"/ingest/a"}, EnforceJWT: new(false)},
		"/api/a [moose consumption] enforce":                        {Paths: []string{"/api/a"}, EnforceJWT: new(true)},
		"/ingestion /health /:x/a /* [moose consumption]":           {Paths: []string{"/ingestion", "/health", "/:x/a", "/*"}},
		"/ingest/a public":                                          {Paths: []string{"/ingest/a"}, Public: true},
		"/ingest/a /api/a":                                          {Paths: []string{"/ingest/a", "/api/a"}, Deny: true},
		"PUT /a [moose consumption] guards\nPUT /admin/a [] guards": {Methods: []string{"PUT"}, Paths: []string{"/admin/a", "/a"}, guards: true},
	} {
		g, _ := mooseFixture{toml: toml, env: env, routes: []Route{route}}.mustLoad(t)
		if got := mooseRoutes(g, false); got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}

func TestMooseWarnsOfRoutesThatFallShort(t *testing.T) {
	for _, c := range []struct{ prefix, paths, want string }{
		{"", "/*", "route /* does not apply under /ingest/* /api/* /consumption/* /admin/*,"},
		{"", "/:x/a /api/* /consumption/*", "route /:x/a does not apply under /ingest/* /admin/*,"},
		{"", "/ /a/* /api/:x /admin", ""},
		{"v1", "/v1/ingest/Orders", "does not cover /ingest/Orders,"},
		{"v1", "/ingest/Orders", "does not cover /v1/ingest/Orders,"},
		{"v1", "/v1/ingest/Orders /ingest/Orders", ""},
	} {
		_, warnings := mooseFixture{
			toml:   "http_server_config.path_prefix = '" + c.prefix + "'",
			env:    mooseAllKeys,
			routes: []Route{{Paths: strings.Fields(c.paths), Deny: true}},
		}.mustLoad(t)
		if got := strings.Join(warnings, "\n"); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%s: got %q, want %q", c.paths, got, c.want)
		}
	}
}
