package apikey

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
)

// Keys are a gateway's API keys: those of its config, its apps' secrets, and its keys file.
type Keys struct {
	settings *config.Gateway
	// first is what Load read of the file.
	first Reading
	table atomic.Pointer[Table]
}

// Load reads the keys of resolved settings. It also returns the names of all
// the gateway's sources, which are only then known.
func Load(settings *config.Gateway) (k *Keys, known map[string]bool, err error) {
	k = &Keys{settings: settings}
	var filed []config.APIKey
	if path := settings.APIKeysFile; path != "" {
		if filed, k.first, err = ReadFile(path); err != nil {
			return nil, nil, fmt.Errorf("api_keys_file: %w", err)
		}
	}
	known = k.configuredSources()
	for _, key := range filed {
		known[key.Name] = true
	}
	return k, known, k.setKeys(filed)
}

// Table returns the keys as they are now.
func (k *Keys) Table() *Table { return k.table.Load() }

// Watch follows the keys file, if there is one, until stop is called.
func (k *Keys) Watch(log *zap.Logger) (stop func()) {
	if k.settings.APIKeysFile == "" {
		return func() {}
	}
	return WatchFile(k.first, log, k.setKeys)
}

// setKeys puts the keys of the file beside those of the config.
func (k *Keys) setKeys(filed []config.APIKey) error {
	taken := k.configuredSources()
	for _, key := range filed {
		if taken[key.Name] {
			return fmt.Errorf("api_keys_file: the config has a source called %s too: rename one", key.Name)
		}
	}
	table, err := NewTable(slices.Concat(k.settings.APIKeys, k.appSecrets(), filed), k.settings.Moose != nil)
	if same, ok := errors.AsType[*SameHashError](err); ok {
		same.First, same.Second = k.placeOfKey(same.First), k.placeOfKey(same.Second)
	}
	if err == nil {
		k.table.Store(table)
	}
	return err
}

// placeOfKey says where the key of this source name is written.
func (k *Keys) placeOfKey(name string) string {
	switch {
	case k.settings.Moose != nil && names.IsMooseKey(name):
		return "the Moose project's " + name + " key"
	case slices.ContainsFunc(k.settings.APIKeys, func(key config.APIKey) bool { return key.Name == name }):
		return "api_key " + name
	}
	for _, app := range k.settings.Apps {
		if names.SecretOf(app.Name) == name {
			return "the secret of app " + app.Name
		}
	}
	return "[keys." + name + "] in " + k.settings.APIKeysFile
}

func (k *Keys) configuredSources() map[string]bool {
	sources := map[string]bool{}
	for _, block := range k.settings.JWT {
		sources[block.Name] = true
	}
	for _, key := range slices.Concat(k.settings.APIKeys, k.appSecrets()) {
		sources[key.Name] = true
	}
	for _, app := range k.settings.Apps {
		sources[app.Name] = true
	}
	return sources
}

func (k *Keys) appSecrets() (keys []config.APIKey) {
	for _, app := range k.settings.Apps {
		if len(app.Secrets) > 0 {
			keys = append(keys, config.APIKey{Name: names.SecretOf(app.Name), Hashes: app.Secrets, Scopes: app.Scopes, Expires: app.Expires})
		}
	}
	return keys
}
