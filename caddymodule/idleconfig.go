package caddymodule

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/policy/site"
)

// idleConfig is a config that is read and never provisioned, since that would
// open its logs and make its certificate authority.
type idleConfig struct {
	Admin caddy.AdminConfig `json:"admin"`
	Apps  struct {
		HTTP caddyhttp.App `json:"http"`
	} `json:"apps"`
}

// readLayout reads a config, and what its servers do.
func readLayout(path, adapter string) (*idleConfig, *layout, error) {
	// An empty config gives matchers their context, and quiets Caddy's log.
	quiet := &caddy.CustomLog{BaseLog: caddy.BaseLog{Level: "ERROR"}}
	ctx, err := caddy.ProvisionContext(&caddy.Config{Logging: &caddy.Logging{Logs: map[string]*caddy.CustomLog{caddy.DefaultLoggerName: quiet}}})
	if err != nil {
		return nil, nil, err
	}
	c, err := readConfig(path, adapter)
	if err != nil {
		return nil, nil, err
	}
	return c, describe(ctx, &c.Apps.HTTP), nil
}

func readConfig(path, adapter string) (*idleConfig, error) {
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

func (c *idleConfig) servers(l *layout) map[string]explain.Server {
	servers := map[string]explain.Server{}
	for name, described := range l.servers {
		s := c.Apps.HTTP.Servers[name]
		servers[name] = explain.Server{Server: described, ExpectsHeaders: len(s.ExpectedUnderscoreHeaders)+len(s.ExpectedDotHeaders) > 0}
	}
	return servers
}

// arrive returns the handler of a gateway that r has reached.
func (l *layout) arrive(g *site.Gateway, r *http.Request) *Handler {
	// Gateways hand each other what they remove.
	setUser(r, nil, true)
	return l.handlers[g]
}

func (l *layout) explain(g *site.Gateway, r *http.Request, log *zap.Logger, adminGet func(string) ([]byte, error)) (*authz.Explanation, error) {
	h := l.arrive(g, r)
	return authz.Explain(&h.Gateway, authz.Options{Logger: log, DataDir: caddy.AppDataDir(), Neighbours: h.neighbours}, adminGet, r)
}

// addresses lists those that lead to a gateway.
func (c *idleConfig) addresses(l *layout) (sites []explain.Site) {
	for name, server := range l.servers {
		for block, route := range server.Routes {
			if !site.Has([]*site.Route{route}, site.Gate) {
				continue
			}
			hosts := route.Hosts()
			if hosts == nil {
				// All routes without a host make up one site.
				hosts, block = []string{""}, -1
			}
			for _, host := range hosts {
				for _, listen := range c.Apps.HTTP.Servers[name].Listen {
					at := siteAt(&c.Apps.HTTP, c.Apps.HTTP.Servers[name], listen, host)
					at.Server, at.Block = name, block
					sites = append(sites, at)
				}
			}
		}
	}
	return sites
}

func siteAt(app *caddyhttp.App, server *caddyhttp.Server, listen, host string) explain.Site {
	replacer := caddy.NewReplacer()
	at := explain.Site{Scheme: "http", Host: replacer.ReplaceKnown(host, "")}
	if address, err := caddy.ParseNetworkAddress(replacer.ReplaceKnown(listen, "")); err == nil && address.StartPort != 0 {
		at.Bind, at.Port = address.Host, int(address.StartPort)
	}
	plainPort := cmp.Or(app.HTTPPort, caddyhttp.DefaultHTTPPort)
	securePort := cmp.Or(app.HTTPSPort, caddyhttp.DefaultHTTPSPort)
	auto := cmp.Or(server.AutoHTTPS, new(caddyhttp.AutoHTTPSConfig))
	automatic := !auto.Disabled && (at.Port == securePort || host != "" && !slices.Contains(auto.Skip, host))
	if at.Port != plainPort && (automatic || len(server.TLSConnPolicies) > 0) {
		at.Scheme = "https"
	}
	at.Standard = at.Port == plainPort || at.Port == securePort && at.Scheme == "https"
	return at
}
