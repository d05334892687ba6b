package config

import (
	"errors"
	"net/url"
	"strings"
)

// Resource is a protected resource (RFC 9728). Its metadata is public, and
// refusals under its path point there.
type Resource struct {
	// URL is the resource as clients call it.
	URL string `json:"url"`

	// Scopes are what clients are told to ask for. Only a route can require them.
	Scopes []string `json:"scopes,omitempty"`
}

func (g *Gateway) validateResources() error {
	paths := map[string]bool{}
	for i, resource := range g.Resources {
		at := top.Item("resource", i, "")
		if err := validateScopes(resource.Scopes); err != nil {
			return at.Option("scopes").Wrap(err)
		}
		if hasPlaceholder(resource.URL) {
			continue
		}
		path, err := resourcePath(resource.URL)
		if paths[path] && err == nil {
			err = errors.New("another resource has the same path, and so the same place for its metadata: keep one, or give each host a site of its own")
		}
		if paths[path] = true; err != nil {
			return at.Wrap(err)
		}
	}
	return nil
}

func resourcePath(text string) (string, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Hostname() == "" || !strings.HasPrefix(text, "https://") && !strings.HasPrefix(text, "http://"):
		return "", errors.New("write the whole URL that clients call, such as https://api.example.com/mcp")
	case u.User != nil || strings.ContainsAny(text, "?#"):
		return "", errors.New("the URL names the resource for everyone: write it without an account, a query or a fragment")
	case strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`"\*{}<>`, c) }):
		return "", errors.New("the URL is no pattern, and covers all paths below it: write it in ASCII, without spaces, quotes, braces or *")
	}
	return strings.TrimSuffix(u.Path, "/"), nil
}
