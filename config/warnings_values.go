package config

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/authgate/authgate/internal/base/textfile"
)

const discoveryPath = "/.well-known/openid-configuration"

// pattern finds a wildcard, or a gap that a provider's manual leaves to be filled in.
var pattern = regexp.MustCompile(`\*|\{[^{}]*\}|<[^<>]*>`)

// valueWarnings names the values that are valid and will hardly ever match.
// They are no errors, since a token may really have such a value.
func (g *Gateway) valueWarnings() (warnings []string) {
	edges := func(option string, values ...string) {
		for _, value := range values {
			if edge := textfile.Edge(value); edge != "" {
				warnings = append(warnings, fmt.Sprintf("%s %s, which counts as a part of it: remove that from the value, its file or its variable, unless the other side has it too", option, edge))
			}
		}
	}
	literal := func(option, fix string, values []string) {
		edges(option, values...)
		for _, value := range values {
			if found := pattern.FindString(value); found != "" && value != "*" {
				warnings = append(warnings, fmt.Sprintf("%s %q is compared to the letter, so its %s stands for nothing and real tokens will be refused: %s", option, value, found, fix))
			}
		}
	}
	for _, block := range g.JWT {
		at := "jwt " + block.Name + ": "
		edges(at+"the secret", block.Secret)
		if i := block.Introspect; i != nil {
			edges(at+"introspect: the client's id", i.ClientID)
			edges(at+"introspect: the client's secret", i.ClientSecret)
		}
		literal(at+"issuer", "list each issuer in full, or write `issuer *` with jwks_url and name the tenants with `require claim tid <id>...`", block.Issuers)
		literal(at+"audience", "list each audience in full", block.Audiences)
		for _, header := range block.TokenHeaders {
			literal(at+"token_header "+header.Name, "list each value in full", header.Values)
		}
		if address, _, _ := strings.Cut(block.JWKSURL, "?"); strings.HasSuffix(address, discoveryPath) {
			warnings = append(warnings, at+"jwks_url names a discovery document, not a key set: write the jwks_uri from that document, or remove jwks_url to have the keys discovered")
		}
		if strings.HasSuffix(block.Issuers[0], discoveryPath) {
			warnings = append(warnings, at+"issuer names a discovery document: write the issuer from that document, which is without "+discoveryPath)
		}
	}
	for _, app := range g.Apps {
		edges("app "+app.Name+": a public_token", app.PublicTokens...)
	}
	if g.Tokens != nil {
		edges("tokens: issuer", g.Tokens.Issuer)
	}
	if g.IdentityToken != nil {
		edges("identity_token: audience", g.IdentityToken.Audience)
	}
	return warnings
}
