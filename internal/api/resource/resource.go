// Package resource owns what a client is told of a protected resource (RFC 9728):
// its metadata, and where a refusal points. No URL comes from a request.
package resource

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/networks"
	"github.com/authgate/authgate/internal/policy/routes"
)

const wellKnown = "/.well-known/oauth-protected-resource"

// Resource is a resource with its metadata.
type Resource struct {
	config.Resource
	// MetadataURL is where Metadata is served.
	MetadataURL string
	Metadata    json.RawMessage
	// path has no final slash.
	path string
}

// List has the longest path first.
type List []*Resource

// Paths returns those at which the metadata of a valid resource is served.
func Paths(resource config.Resource) []string {
	u, _ := url.Parse(resource.URL)
	// The RFC keeps the final slash of a path, and the MCP SDK drops it.
	return slices.Compact([]string{wellKnown + strings.TrimSuffix(u.Path, "/"), wellKnown + u.Path})
}

// New describes the resources of resolved settings.
func New(settings *config.Gateway, table *routes.Table, entries []*routes.Entry, warn func(string)) (list List, _ error) {
	for _, resource := range settings.Resources {
		u, _ := url.Parse(resource.URL) // checked at load
		own := routesOf(u, table, entries)
		issuers, err := issuersOf(settings, own)
		if err != nil {
			return nil, fmt.Errorf("resource %s: %w", resource.URL, err)
		}
		if u.Scheme == "http" && !networks.IsLoopback(u.Hostname()) {
			warn("resource " + resource.URL + ": clients would send their tokens in the clear, and may refuse to: write https")
		}
		if block := uncheckedBelow(settings, u, table, entries); block != "" {
			warn(fmt.Sprintf("resource %s: a path below it takes jwt %s, which has `audience *`, so a token for any other service passes there: end the resource's route in /*, and leave the block out of each allow below it", resource.URL, block))
		}
		if other := confusedWith(settings, resource, own); other != "" {
			warn(fmt.Sprintf("resource %s: a token for %s passes here too: add `require claim aud %[1]s` to this resource's route", resource.URL, other))
		}
		metadata, _ := json.Marshal(struct { // strings always marshal
			Resource string   `json:"resource"`
			Servers  []string `json:"authorization_servers"`
			Scopes   []string `json:"scopes_supported,omitempty"`
		}{resource.URL, issuers, resource.Scopes})
		at := url.URL{Scheme: u.Scheme, Host: u.Host, Path: wellKnown}
		if u.Path != "/" {
			at.Path += u.Path
		}
		list = append(list, &Resource{resource, at.String(), metadata, strings.TrimSuffix(u.Path, "/")})
	}
	slices.SortFunc(list, func(a, b *Resource) int { return len(b.path) - len(a.path) })
	return list, nil
}

// Covering returns the nearest resource that a path is under, or nil.
func (l List) Covering(path string) *Resource {
	for _, resource := range l {
		if rest, found := strings.CutPrefix(path, resource.path); found && (rest == "" || rest[0] == '/') {
			return resource
		}
	}
	return nil
}

// routesOf lists the routes that let anyone call the URL, by any method.
func routesOf(u *url.URL, table *routes.Table, entries []*routes.Entry) (found []*config.Route) {
	methods := []string{http.MethodPost, http.MethodGet}
	for _, entry := range entries {
		methods = append(methods, entry.Methods...)
	}
	slices.Sort(methods)
	for _, method := range slices.Compact(methods) {
		switch match, refused := table.FindAt(&http.Request{URL: u}, method, u); {
		case refused != nil || match.Closed:
		case match.Entry == nil:
			found = append(found, new(config.Route))
		case !match.Entry.Deny:
			found = append(found, match.Entry.Route)
		}
	}
	return found
}

func allows(route *config.Route, block config.JWT) bool {
	return route.Allow == nil || slices.Contains(route.Allow, names.AllJWTs) || slices.Contains(route.Allow, block.Name)
}

func issuersOf(settings *config.Gateway, own []*config.Route) (issuers []string, _ error) {
	add := func(issuer string) {
		if (strings.HasPrefix(issuer, "https://") || strings.HasPrefix(issuer, "http://")) && !slices.Contains(issuers, issuer) {
			issuers = append(issuers, issuer)
		}
	}
	for _, block := range settings.JWT {
		if !slices.ContainsFunc(own, func(route *config.Route) bool { return allows(route, block) }) {
			continue
		}
		if block.Audiences[0] == "*" {
			return nil, fmt.Errorf("jwt %s has `audience *`, so a token for any other service would pass here, which MCP forbids: name the audience, or leave the block out of the allow of a route that ends in /*", block.Name)
		}
		for _, issuer := range block.Issuers {
			add(issuer)
		}
	}
	for _, app := range settings.Apps {
		if slices.ContainsFunc(own, func(route *config.Route) bool {
			return slices.Contains(route.Allow, names.SecretOf(app.Name)) && (route.EnforceJWT == nil || !*route.EnforceJWT)
		}) {
			add(settings.Tokens.Issuer)
		}
	}
	switch {
	case own == nil:
		return nil, errors.New("the routes let nobody call this path: correct the URL, or add a route for it")
	case issuers == nil:
		return nil, errors.New("a client would find nowhere to get a token: let the path's route allow a jwt whose issuer is a URL, or <app>.secret with a URL as the issuer of the tokens block")
	}
	return issuers, nil
}

// uncheckedBelow returns a block that checks no audience, and that a path below the URL takes.
func uncheckedBelow(settings *config.Gateway, u *url.URL, table *routes.Table, entries []*routes.Entry) string {
	path := strings.TrimSuffix(u.Path, "/") + "/"
	below := routesOf(&url.URL{Path: path + "any-other-path"}, table, entries)
	for _, entry := range entries {
		if !entry.Deny && slices.ContainsFunc(entry.Paths, func(own string) bool { return strings.HasPrefix(own, path) }) {
			below = append(below, entry.Route)
		}
	}
	for _, block := range settings.JWT {
		if block.Audiences[0] == "*" && slices.ContainsFunc(below, func(route *config.Route) bool { return !route.Public && allows(route, block) }) {
			return block.Name
		}
	}
	return ""
}

// confusedWith returns another resource whose tokens the routes would take.
func confusedWith(settings *config.Gateway, resource config.Resource, own []*config.Route) string {
	for _, route := range own {
		if slices.ContainsFunc(route.Require, func(rule config.Rule) bool { return rule.Claim == "aud" }) {
			continue
		}
		for _, other := range settings.Resources {
			takes := func(block config.JWT) bool {
				return allows(route, block) && slices.Contains(block.Audiences, other.URL)
			}
			if other.URL != resource.URL && slices.ContainsFunc(settings.JWT, takes) {
				return other.URL
			}
		}
	}
	return ""
}
