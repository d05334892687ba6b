package site

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Site is the part of a server that answers some hosts. Its outermost routes
// have no condition on the host left.
type Site struct {
	Server *Server
	// Hosts has an empty one for all that no route names.
	Hosts          []string
	Routes, Errors []*Route
}

// Sites splits a server, so that the work on each site does not grow with the others.
func (s *Server) Sites() (sites []*Site) {
	routes, errors := indexByHost(s.Routes), indexByHost(s.Errors)
	known := map[string]*Site{}
	for _, host := range slices.Sorted(maps.Keys(routes)) {
		own, ownErrors := routes.of(host), errors.of(host)
		key := fmt.Sprint(own, ownErrors)
		if known[key] == nil {
			known[key] = &Site{Server: s, Routes: forHost(s.Routes, own, host), Errors: forHost(s.Errors, ownErrors, host)}
			sites = append(sites, known[key])
		}
		known[key].Hosts = append(known[key].Hosts, host)
	}
	return sites
}

// hostIndex lists the routes that name each host, and under "" those for any.
type hostIndex map[string][]int

func indexByHost(routes []*Route) hostIndex {
	index := hostIndex{}
	for i, route := range routes {
		if len(route.Match) == 0 {
			index[""] = append(index[""], i)
		}
		for _, set := range route.Match {
			for _, host := range hostsOf(set) {
				index[host] = append(index[host], i)
			}
		}
	}
	return index
}

// Hosts lists those that a route names.
func (r *Route) Hosts() (hosts []string) {
	for _, set := range r.Match {
		hosts = append(hosts, hostsOf(set)...)
	}
	if hosts = slices.DeleteFunc(hosts, func(host string) bool { return host == "" }); len(hosts) == 0 {
		return nil
	}
	return hosts
}

func hostsOf(set []*Condition) []string {
	if len(set) > 0 && set[0].Subject == OnHost && set[0].Holds != nil {
		return set[0].Values
	}
	return []string{""}
}

// patternsOf lists the ways in which a matcher can name a host.
func patternsOf(host string) []string {
	_, parent, _ := strings.Cut(host, ".")
	return []string{"", host, "*." + parent}
}

func (index hostIndex) of(host string) (routes []int) {
	for _, pattern := range patternsOf(host) {
		routes = append(routes, index[pattern]...)
	}
	slices.Sort(routes)
	return slices.Compact(routes)
}

func forHost(all []*Route, chosen []int, host string) (routes []*Route) {
	patterns := patternsOf(host)
	taken := false
	for _, i := range chosen {
		route := *all[i]
		// What follows a site's own route is another site, such as one for all hosts.
		if taken && host != "" && !slices.Contains(route.Hosts(), host) {
			continue
		}
		route.Match = nil
		for _, set := range all[i].Match {
			switch hosts := hostsOf(set); {
			case slices.Equal(hosts, []string{""}):
				route.Match = append(route.Match, set)
			case slices.ContainsFunc(hosts, func(named string) bool { return slices.Contains(patterns, named) }):
				route.Match = append(route.Match, set[1:])
			}
		}
		always := len(route.Match) == 0 || slices.ContainsFunc(route.Match, func(set []*Condition) bool { return len(set) == 0 })
		routes, taken = append(routes, &route), taken || always && route.Terminal
	}
	return routes
}

// Request returns one that the site gets.
func (s *Site) Request(method, path string) *http.Request {
	u := &url.URL{Path: path}
	return s.Server.Host.Begin(&http.Request{Method: method, URL: u, RequestURI: u.RequestURI(), Host: s.Hosts[0], Header: http.Header{}})
}

// Gateways lists those of the site, each once.
func (s *Site) Gateways() (gateways []*Gateway) {
	Each(slices.Concat(s.Routes, s.Errors), func(route *Route, _ []*Route) {
		for _, step := range route.Steps {
			if step.Kind == Gate && !slices.Contains(gateways, step.Gateway) {
				gateways = append(gateways, step.Gateway)
			}
		}
	})
	return gateways
}
