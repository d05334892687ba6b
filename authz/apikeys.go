package authz

import (
	"errors"
	"fmt"
	"slices"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/verify/apikey"
)

// loadKeys builds the first table of API keys. Only then are all the names
// known that routes may allow.
func (g *Gateway) loadKeys() (err error) {
	var filed []config.APIKey
	if path := g.settings.APIKeysFile; path != "" {
		if filed, g.keysFile, err = apikey.ReadFile(path); err != nil {
			return fmt.Errorf("api_keys_file: %w", err)
		}
	}
	if err := g.setKeys(filed); err != nil {
		return err
	}
	known := g.configuredSources()
	known[names.AllJWTs], known[names.AllKeys] = true, true
	for _, key := range filed {
		known[key.Name] = true
	}
	for _, route := range g.entries {
		for _, name := range route.Allow {
			if !known[name] {
				return fmt.Errorf("route %s: allow: %w", route.Name, names.Unknown(name))
			}
		}
	}
	return nil
}

// setKeys puts the keys of the file beside those of the config.
func (g *Gateway) setKeys(filed []config.APIKey) error {
	taken := g.configuredSources()
	for _, key := range filed {
		if taken[key.Name] {
			return fmt.Errorf("api_keys_file: the config has a source called %s too: rename one", key.Name)
		}
	}
	table, err := apikey.NewTable(slices.Concat(g.settings.APIKeys, g.appSecrets(), filed), g.settings.Moose != nil)
	if same, ok := errors.AsType[*apikey.SameHashError](err); ok {
		same.First, same.Second = g.placeOfKey(same.First), g.placeOfKey(same.Second)
	}
	if err == nil {
		g.authn.Keys.Store(table)
	}
	return err
}

// placeOfKey says where the key of this source name is written.
func (g *Gateway) placeOfKey(name string) string {
	switch {
	case g.settings.Moose != nil && names.IsMooseKey(name):
		return "the Moose project's " + name + " key"
	case slices.ContainsFunc(g.settings.APIKeys, func(key config.APIKey) bool { return key.Name == name }):
		return "api_key " + name
	}
	for _, app := range g.settings.Apps {
		if names.SecretOf(app.Name) == name {
			return "the secret of app " + app.Name
		}
	}
	return "[keys." + name + "] in " + g.settings.APIKeysFile
}

func (g *Gateway) configuredSources() map[string]bool {
	sources := map[string]bool{}
	for _, block := range g.settings.JWT {
		sources[block.Name] = true
	}
	for _, key := range slices.Concat(g.settings.APIKeys, g.appSecrets()) {
		sources[key.Name] = true
	}
	for _, app := range g.settings.Apps {
		sources[app.Name] = true
	}
	return sources
}

func (g *Gateway) appSecrets() (keys []config.APIKey) {
	for _, app := range g.settings.Apps {
		if len(app.Secrets) > 0 {
			keys = append(keys, config.APIKey{Name: names.SecretOf(app.Name), Hashes: app.Secrets, Scopes: app.Scopes, Expires: app.Expires})
		}
	}
	return keys
}
