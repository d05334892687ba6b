package caddymodule

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/internal/policy/site"
)

// describer turns one server's routes into those of package site. It takes them
// as a running server has them, or as they were read from a file.
type describer struct {
	ctx  caddy.Context
	host host
	// named has nil for a route that is being described.
	named map[string]*site.Route
	// handlers are the gateways found so far.
	handlers map[*site.Gateway]*Handler
	// faults are what Caddy would not load.
	faults []error
}

// layout is all servers of a config.
type layout struct {
	servers  map[string]*site.Server
	sites    []*site.Site
	handlers map[*site.Gateway]*Handler
	faults   []error
}

// describe also tells each gateway what stands around it.
func describe(ctx caddy.Context, app *caddyhttp.App) *layout {
	l := &layout{servers: map[string]*site.Server{}, handlers: map[*site.Gateway]*Handler{}}
	for _, name := range slices.Sorted(maps.Keys(app.Servers)) {
		server := app.Servers[name]
		if server == nil {
			continue
		}
		d := describer{ctx: ctx, host: host{app, server}, named: map[string]*site.Route{}, handlers: l.handlers}
		described := &site.Server{Host: d.host, Routes: d.routes(server.Routes, nil)}
		if server.Errors != nil {
			described.Errors = d.routes(server.Errors.Routes, nil)
		}
		l.servers[name], l.sites, l.faults = described, append(l.sites, described.Sites()...), append(l.faults, d.faults...)
	}
	site.Survey(l.sites)
	return l
}

// nests reports whether a request could meet a gateway twice, by invoke.
func (l *layout) nests() bool {
	met := 0
	for _, server := range l.servers {
		site.Each(slices.Concat(server.Routes, server.Errors), func(route *site.Route, _ []*site.Route) {
			for _, step := range route.Steps {
				if step.Kind == site.Gate {
					met++
				}
			}
		})
	}
	return met > 1
}

// routes takes the files that a matcher further out has tried.
func (d *describer) routes(routes caddyhttp.RouteList, files []string) (described []*site.Route) {
	for _, route := range routes {
		described = append(described, d.route(route, files))
	}
	return described
}

func (d *describer) route(route caddyhttp.Route, outer []string) *site.Route {
	match, files := d.match(route.MatcherSets, route.MatcherSetsRaw)
	// The path may have changed since, so only files that do not depend on it still count.
	if files == nil && !slices.ContainsFunc(outer, func(file string) bool { return !site.FormOfFile(file).Fixed }) {
		files = outer
	}
	var steps []*site.Step
	for _, handler := range route.Handlers {
		steps = append(steps, d.steps(handler, files)...)
	}
	for _, raw := range route.HandlersRaw {
		steps = append(steps, d.stepsOfRaw(raw, files)...)
	}
	return site.NewRoute(match, route.Group, route.Terminal, steps)
}

func (d *describer) invoked(name string) *site.Step {
	route, seen := d.named[name]
	if named := d.host.server.NamedRoutes[name]; !seen && named != nil {
		d.named[name] = nil
		route = d.route(*named, nil)
		d.named[name] = route
	}
	switch {
	case route != nil:
		return &site.Step{Kind: site.Block, Name: "invoke", Routes: []*site.Route{route}}
	case seen:
		return d.fault("invoke", errors.New("the config's routes invoke each other without end: remove one invoke"))
	}
	return &site.Step{Kind: site.Fail, Name: "invoke", Status: http.StatusInternalServerError}
}

// fault is a step that fails only the requests which reach it.
func (d *describer) fault(name string, err error) *site.Step {
	d.faults = append(d.faults, err)
	return &site.Step{Kind: site.Change, Name: name, Run: func(*http.Request) error { return err }}
}

// stepsOfRaw provisions only handlers that just change a request. Others would
// open logs, check their upstreams' health, or make a certificate authority.
func (d *describer) stepsOfRaw(raw json.RawMessage, files []string) []*site.Step {
	name, settings, err := splitName(raw, "handler")
	if err != nil {
		return []*site.Step{d.fault(name, fmt.Errorf("a handler has no name (%w): check the config with `caddy validate`", err))}
	}
	module, err := caddy.GetModule("http.handlers." + name)
	if err != nil {
		return []*site.Step{{Kind: site.Unknown, Name: name}}
	}
	var handler any = module.New()
	if slices.Contains([]string{"rewrite", "headers", "vars", "map"}, name) {
		handler, err = d.ctx.LoadModuleByID(string(module.ID), settings)
	} else {
		err = caddy.StrictUnmarshalJSON(settings, handler)
	}
	if gateway, ours := handler.(*Handler); ours && err == nil {
		gateway.neighbours, err = site.NewNeighbours(d.host), gateway.Validate()
	}
	if err != nil {
		return []*site.Step{d.fault(name, fmt.Errorf("%s: %w", name, err))}
	}
	return d.steps(handler, files)
}

// splitName parts a module's name from its own settings.
func splitName(raw json.RawMessage, key string) (name string, settings json.RawMessage, err error) {
	var fields map[string]json.RawMessage
	if err := errors.Join(json.Unmarshal(raw, &fields), json.Unmarshal(fields[key], &name)); err != nil {
		return "", nil, err
	}
	delete(fields, key)
	settings, err = json.Marshal(fields)
	return name, settings, err
}
