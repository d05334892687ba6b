package provider

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/textfile"
)

// ErrNoDiscovery is the error of an issuer that names no place for a document.
var ErrNoDiscovery = errors.New("the issuer is no URL without a query")

// DiscoveryURL is where OpenID Connect has an issuer's document.
func (r Rules) DiscoveryURL(issuer string) (*url.URL, error) {
	switch _, err := r.ParseURL(issuer, nil); {
	case errors.Is(err, ErrNotURL), strings.ContainsAny(issuer, "?#"):
		return nil, ErrNoDiscovery
	case err != nil:
		return nil, fmt.Errorf("issuer: %w", err)
	}
	return r.ParseURL(strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration", nil)
}

// Discover returns the URL that the issuer's document at target names for the client's purpose.
func (c Client) Discover(ctx context.Context, issuer string, target *url.URL) (named *url.URL, err error) {
	document, target, err := c.Get(ctx, target)
	if err == nil {
		named, err = c.rules.readDiscovery(document, issuer, target)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", Display(target), err)
	}
	return named, nil
}

func (r Rules) readDiscovery(document []byte, issuer string, from *url.URL) (*url.URL, error) {
	text, _ := textfile.Decode(document) // with an error, it has no fields
	if fault := textfile.CheckJSON(text); fault != nil && text != "" {
		return nil, fmt.Errorf("this is not a discovery document, since it is not valid JSON: %w, or set %s", fault, r.Option)
	}
	fields, _ := claims.ParseBytes(text)
	theirs, wanted := fields.Member("issuer").Str(), fields.Member(r.Field).Str()
	if theirs == "" || wanted == "" {
		return nil, fmt.Errorf("this is not a discovery document with issuer and %s: check issuer, or set %s", r.Field, r.Option)
	}
	if theirs != issuer {
		return nil, r.issuerMismatch(theirs, issuer)
	}
	named, err := r.ParseURL(wanted, from)
	if err != nil {
		return nil, fmt.Errorf("its %s: %w", r.Field, err)
	}
	return named, nil
}

func (r Rules) issuerMismatch(named, configured string) error {
	if strings.Contains(named, "{tenantid}") {
		return fmt.Errorf("the provider serves many tenants, each with an issuer of its own: write your tenant's issuer, or `issuer *` with %s and `require claim tid <id>...`", r.Option)
	}
	shown := "that is no URL"
	if parsed, err := url.Parse(named); err == nil {
		shown = Display(parsed)
	}
	if strings.TrimSuffix(named, "/") == strings.TrimSuffix(configured, "/") {
		return fmt.Errorf("the provider's issuer differs from the configured one only by a trailing slash: write issuer %s", shown)
	}
	return fmt.Errorf("the provider names another issuer, %s: write issuer as the tokens have it, and set %s if that is not the provider's address", shown, r.Option)
}
