package opaque

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/verify/provider"
)

// Settings say whom to ask. Equal settings can share one [Client].
type Settings struct {
	// Source names the jwt block, for logs and metrics.
	Source string
	// URL is the endpoint. If it is empty, Issuer's discovery document names it.
	URL, Issuer            string
	ClientID, ClientSecret string
	Cache                  time.Duration
	// CAPEM and AllowHTTP are as in [provider.Rules].
	CAPEM     string
	AllowHTTP bool
}

var purpose = provider.Purpose{
	Field: "introspection_endpoint", Option: "url in introspect", Example: "https://login.example.com/introspect",
	Risk: "tokens and the secret could be read on their way",
}

func (s Settings) rules() provider.Rules {
	return provider.Rules{CAPEM: s.CAPEM, AllowHTTP: s.AllowHTTP, Purpose: purpose}
}

// Check finds what is wrong with the settings without using the network.
func (s Settings) Check() error {
	if _, err := s.firstURL(); err != nil {
		return err
	}
	_, err := s.rules().Roots()
	return err
}

// firstURL is the endpoint or the discovery document.
func (s Settings) firstURL() (*url.URL, error) {
	if s.URL == "" {
		document, err := s.rules().DiscoveryURL(s.Issuer)
		if errors.Is(err, provider.ErrNoDiscovery) {
			return nil, errors.New("introspect: the endpoint can be discovered only if the first issuer is a URL without a query: write that, or add url")
		}
		return document, err
	}
	target, err := s.rules().ParseURL(s.URL, nil)
	switch {
	case err != nil:
		return nil, fmt.Errorf("introspect: url: %w", err)
	case target.User != nil:
		return nil, errors.New("introspect: url: the client's id and secret are sent, so an account in the URL would do nothing: remove it")
	}
	return target, nil
}

// rediscoverAfter is how long the gateway takes to follow an endpoint that moves.
const rediscoverAfter = 15 * time.Minute

type endpoint struct {
	url   *url.URL
	found time.Time
}

func (c *Client) endpoint(ctx context.Context) (*url.URL, error) {
	if c.settings.URL != "" {
		return c.settings.firstURL()
	}
	last := c.discovered.Load()
	if last != nil && c.now().Sub(last.found) < rediscoverAfter {
		return last.url, nil
	}
	if last != nil { // a document that stalls must leave time to ask the last endpoint
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.patience.call/3)
		defer cancel()
	}
	// No digest is this short.
	found, err, _ := c.same.Do("discovery", func() (any, error) { return c.discover(ctx) })
	switch {
	case err == nil:
		last = &endpoint{url: found.(*url.URL)}
	case last == nil:
		return nil, err
	}
	c.discovered.Store(&endpoint{last.url, c.now()})
	return last.url, nil
}

// discover also tries the place of RFC 8414, for a provider without OpenID Connect.
func (c *Client) discover(ctx context.Context) (*url.URL, error) {
	document, err := c.settings.firstURL()
	if err != nil {
		return nil, err
	}
	found, err := c.http.Discover(ctx, c.settings.Issuer, document)
	if err == nil {
		return found, nil
	}
	issuer, _ := url.Parse(c.settings.Issuer) // firstURL has parsed it
	document.Path, document.RawPath = "/.well-known/oauth-authorization-server"+strings.TrimSuffix(issuer.Path, "/"), ""
	if found, other := c.http.Discover(ctx, c.settings.Issuer, document); other == nil {
		return found, nil
	}
	return nil, err
}
