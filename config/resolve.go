package config

import (
	"cmp"
	"encoding/json"
	"slices"
)

// Resolve returns a checked copy that is ready for use: placeholders replaced,
// the Moose project imported and defaults filled in. Store and Tokens are set if
// the gateway has state. The warnings are for the log.
func (g *Gateway) Resolve() (resolved *Gateway, warnings []string, err error) {
	if err := g.Validate(); err != nil {
		return nil, nil, err
	}
	if resolved, err = g.clone(); err != nil {
		return nil, nil, err
	}
	if err := resolved.expand(); err != nil {
		return nil, nil, err
	}
	if err := resolved.Validate(); err != nil {
		return nil, nil, err
	}
	for i, route := range resolved.Routes {
		resolved.Routes[i].guards, resolved.Routes[i].Methods = route.narrows() || route.Pinned(), route.methods()
		if route.readsBodies() {
			resolved.Routes[i].MaxBody = cmp.Or(route.MaxBody, defaultMaxBody)
		}
	}
	if warnings, err = resolved.resolveMoose(); err != nil {
		return nil, nil, err
	}
	if err := resolved.applyDefaults(); err != nil {
		return nil, nil, err
	}
	if err := cmp.Or(resolved.validatePublicTokens(), resolved.validateIssuers()); err != nil {
		return nil, nil, err
	}
	return resolved, slices.Concat(warnings, resolved.warnings(), resolved.valueWarnings()), nil
}

func (g *Gateway) clone() (*Gateway, error) {
	data, err := json.Marshal(g)
	if err != nil {
		return nil, err
	}
	clone := new(Gateway)
	if err := json.Unmarshal(data, clone); err != nil {
		return nil, err
	}
	// JSON would mangle bytes that are not text.
	for i, block := range g.JWT {
		clone.JWT[i].Key, clone.JWT[i].Secret = block.Key, block.Secret
	}
	return clone, nil
}
