package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/loaderr"
)

// Introspect says how an issuer is asked about its opaque tokens (RFC 7662).
type Introspect struct {
	// ClientID and ClientSecret are the gateway's own account at the issuer.
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`

	// URL is the endpoint. Default: from the first issuer's discovery document.
	URL string `json:"url,omitempty"`

	// Prefix is how the issuer's tokens begin. Nothing else is sent to it.
	// Default: any credential that is no JWT and no API key is.
	Prefix string `json:"prefix,omitempty"`

	// Cache is how long a reply is trusted, and so how long a token that the
	// issuer has revoked may still work. Default: 30s.
	Cache Duration `json:"cache,omitempty"`
}

// onlyIntrospects reports whether the block has no way to verify a JWT, and needs none.
func (j JWT) onlyIntrospects() bool {
	return j.Introspect != nil && j.JWKSURL == "" && !j.hasKeys() && !j.mayDiscover()
}

func (j JWT) validateIntrospect(block loaderr.Place) error {
	switch i, at := j.Introspect, block.Option("introspect"); {
	case i == nil:
	case i.ClientID == "" || i.ClientSecret == "":
		return at.Errorf("write the id and the secret of the gateway's client at the provider")
	case i.URL == "" && !j.mayDiscover():
		return at.Errorf("the first issuer is not a URL to discover the endpoint from: add url")
	case i.Cache != 0 && i.Cache < second:
		return at.Option("cache").Errorf("write 1s or more")
	case strings.HasSuffix(i.Prefix, "*") || strings.ContainsFunc(i.Prefix, func(c rune) bool { return c <= ' ' || c > '~' }):
		return at.Option("prefix").Errorf("write the plain text with which the tokens begin, without a * or a space")
	case j.onlyIntrospects() && (j.Rotate != nil || j.Algorithms != nil || j.TokenHeaders != nil):
		return block.Errorf("rotate, algorithms and token_header are for JWTs, and this block has no key for any: remove them, or add key, key_file, jwks_url or secret")
	case i.Prefix != "":
		return at.Option("prefix").Wrap(validateValues([]string{i.Prefix}))
	}
	return nil
}

// validatePrefixes makes sure that a token has one provider.
func (g *Gateway) validatePrefixes() error {
	for n, block := range g.JWT {
		overlaps := func(other JWT) bool {
			return other.Introspect != nil && (strings.HasPrefix(block.Introspect.Prefix, other.Introspect.Prefix) || strings.HasPrefix(other.Introspect.Prefix, block.Introspect.Prefix))
		}
		if block.Introspect != nil && slices.ContainsFunc(g.JWT[:n], overlaps) {
			return block.place(n).Option("introspect").Wrap(errors.New("one provider could get another's tokens: give each introspect a prefix, and none that another begins with"))
		}
	}
	return nil
}

// introspectWarning is for a gateway that other secrets than the provider's may be sent to.
func (g *Gateway) introspectWarning(block JWT) string {
	var others string
	switch {
	case block.Introspect == nil || block.Introspect.Prefix != "":
		return ""
	case len(g.APIKeys) > 0 || g.APIKeysFile != "" || slices.ContainsFunc(g.Apps, func(a App) bool { return len(a.Secrets) > 0 }):
		others = "an API key that was not made by authgate, once it is mistyped or removed,"
	case g.ReportOnly || slices.ContainsFunc(g.Routes, func(r Route) bool { return r.ReportOnly }):
		others = "a key of the upstream's own, which report_only lets through,"
	default:
		return ""
	}
	return fmt.Sprintf("jwt %s: introspect: %s would be sent to the provider: if its tokens begin alike, set prefix", block.Name, others)
}
