package caddymodule

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/internal/explain"
)

// idleConfig is a config that is read and never provisioned, since that would
// open its logs and make its certificate authority.
type idleConfig struct {
	Admin caddy.AdminConfig `json:"admin"`
	Apps  struct {
		HTTP caddyhttp.App `json:"http"`
	} `json:"apps"`
}

func readConfig(path, adapter string) (*idleConfig, error) {
	if path == "-" {
		return nil, errors.New("standard input is for the credential: give --config a file")
	}
	adapted, found, _, err := caddycmd.LoadConfig(path, adapter)
	if err != nil {
		return nil, err
	}
	if found == "" {
		return nil, errors.New("there is no Caddyfile in this folder: name the config with --config")
	}
	c := new(idleConfig)
	if err := json.Unmarshal(caddy.RemoveMetaFields(adapted), c); err != nil {
		return nil, fmt.Errorf("this is not a config of Caddy's (%w): check it with `caddy validate`", err)
	}
	return c, nil
}

// handlerOutline is what following a request needs of any handler.
type handlerOutline struct {
	Handler string `json:"handler"`
	// Routes are a subroute's, if the handler is one.
	Routes json.RawMessage `json:"routes"`
	// Name is the route that invoke runs.
	Name           string          `json:"name"`
	HandleResponse json.RawMessage `json:"handle_response"`
}

// outline also returns the routes that a handler leads into.
func outline(raw json.RawMessage, server *caddyhttp.Server) (h handlerOutline, inner caddyhttp.RouteList, err error) {
	// Another module may have fields of these names and other types.
	if err := json.Unmarshal(raw, &h); h.Handler == "" {
		return h, nil, errors.Join(errors.New("a handler has no name: check the config with `caddy validate`"), err)
	}
	switch named := server.NamedRoutes[h.Name]; {
	case h.Handler == "subroute" && h.Routes != nil:
		err = json.Unmarshal(h.Routes, &inner)
	case h.Handler == "invoke" && named != nil:
		inner = caddyhttp.RouteList{*named}
	}
	return h, inner, err
}

// maxDepth ends named routes that invoke each other.
const maxDepth = 64

func hasGateway(route caddyhttp.Route, server *caddyhttp.Server, invoked map[string]bool) bool {
	return slices.ContainsFunc(route.HandlersRaw, func(raw json.RawMessage) bool {
		h, inner, _ := outline(raw, server) // following the request reports it
		if h.Handler == "invoke" {
			if invoked[h.Name] {
				return false
			}
			invoked[h.Name] = true
		}
		return h.Handler == appID || slices.ContainsFunc(inner, func(r caddyhttp.Route) bool { return hasGateway(r, server, invoked) })
	})
}

// sites lists the addresses that lead to a gateway.
func (c *idleConfig) sites() (sites []explain.Site) {
	for name, server := range c.Apps.HTTP.Servers {
		if server == nil {
			continue
		}
		for block, route := range server.Routes {
			if !hasGateway(route, server, map[string]bool{}) {
				continue
			}
			hosts := hostsOf(route)
			if hosts == nil {
				// All routes without a host make up one site.
				hosts, block = []string{""}, -1
			}
			for _, host := range hosts {
				for _, listen := range server.Listen {
					site := c.siteAt(server, listen, host)
					site.Server, site.Block = name, block
					sites = append(sites, site)
				}
			}
		}
	}
	return sites
}

func hostsOf(route caddyhttp.Route) (all []string) {
	for _, set := range route.MatcherSetsRaw {
		var hosts []string
		_ = json.Unmarshal(set["host"], &hosts) // without that matcher there are none
		all = append(all, hosts...)
	}
	return all
}

func (c *idleConfig) siteAt(server *caddyhttp.Server, listen, host string) explain.Site {
	replacer := caddy.NewReplacer()
	site := explain.Site{Scheme: "http", Host: replacer.ReplaceKnown(host, "")}
	if address, err := caddy.ParseNetworkAddress(replacer.ReplaceKnown(listen, "")); err == nil && address.StartPort != 0 {
		site.Bind, site.Port = address.Host, int(address.StartPort)
	}
	plainPort := cmp.Or(c.Apps.HTTP.HTTPPort, caddyhttp.DefaultHTTPPort)
	securePort := cmp.Or(c.Apps.HTTP.HTTPSPort, caddyhttp.DefaultHTTPSPort)
	auto := cmp.Or(server.AutoHTTPS, new(caddyhttp.AutoHTTPSConfig))
	automatic := !auto.Disabled && (site.Port == securePort || host != "" && !slices.Contains(auto.Skip, host))
	if site.Port != plainPort && (automatic || len(server.TLSConnPolicies) > 0) {
		site.Scheme = "https"
	}
	site.Standard = site.Port == plainPort || site.Port == securePort && site.Scheme == "https"
	return site
}
