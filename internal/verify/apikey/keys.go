package apikey

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/observe"
)

// Keys are a gateway's API keys: those of its config, its apps' secrets, and its keys file.
type Keys struct {
	settings *config.Gateway
	// check objects to a key whose terms this gateway cannot keep.
	check func(*config.APIKey) error
	// first is what Load read of the file.
	first Reading
	table atomic.Pointer[Table]
	// broken is set while the file is newer than the table, and unkept while check objects to it.
	broken, unkept atomic.Bool
}

// Load reads the keys of resolved settings. known tells the names of all
// the gateway's sources, which are only then known.
func Load(settings *config.Gateway, check func(*config.APIKey) error) (k *Keys, known func(name string) bool, err error) {
	k = &Keys{settings: settings, check: check}
	var filed []*Entry
	if path := settings.APIKeysFile; path != "" {
		if filed, k.first, err = ReadFile(path); err != nil {
			return nil, nil, fmt.Errorf("api_keys_file: %w", err)
		}
	}
	configured := k.configuredSources()
	known = func(name string) bool {
		_, isFiled := slices.BinarySearchFunc(filed, name, func(key *Entry, name string) int { return strings.Compare(key.Name, name) })
		return isFiled || configured[name]
	}
	return k, known, cmp.Or(k.checkAll(k.configured()), k.checkAll(filed), k.setKeys(filed))
}

func (k *Keys) checkAll(keys []*Entry) error {
	for i := range keys {
		if err := k.check(&keys[i].APIKey); err != nil {
			return fmt.Errorf("%s: %w", k.placeOfKey(keys[i].Name), err)
		}
	}
	return nil
}

// Table returns the keys as they are now.
func (k *Keys) Table() *Table { return k.table.Load() }

// BrokenFile returns the keys file if its latest content is not in force.
func (k *Keys) BrokenFile() string {
	if k.broken.Load() {
		return k.settings.APIKeysFile
	}
	return ""
}

// Watch follows the keys file, if there is one, and reports on the keys, until stop is called.
func (k *Keys) Watch(log *zap.Logger, now func() time.Time) (stop func()) {
	const week = 7 * 24 * time.Hour
	untrack := observe.TrackKeys(k.settings.APIKeysFile, func() (broken bool, expiring int) {
		return k.broken.Load() || k.unkept.Load(), k.Table().Expiring(now(), now().Add(week))
	})
	if k.settings.APIKeysFile == "" {
		return untrack
	}
	unwatch := WatchFile(k.first, log, func(filed []*Entry) error {
		// To refuse the file for this would keep the key as it was, with no terms at all.
		err := k.checkAll(filed)
		if k.unkept.Store(err != nil); err != nil {
			log.Error("a key of the API keys file has terms that this gateway cannot keep, so the next start or reload will fail", zap.Error(err))
		}
		return k.setKeys(filed)
	}, &k.broken)
	return func() { unwatch(); untrack() }
}

// setKeys puts the keys of the file beside those of the config.
func (k *Keys) setKeys(filed []*Entry) error {
	taken := k.configuredSources()
	for _, key := range filed {
		if taken[key.Name] {
			return fmt.Errorf("api_keys_file: the config has a source called %s too: rename one", key.Name)
		}
	}
	table, err := NewTable(append(k.configured(), filed...), k.settings.Moose != nil)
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
	for _, key := range k.configured() {
		sources[key.Name] = true
	}
	for _, app := range k.settings.Apps {
		sources[app.Name] = true
	}
	return sources
}

// configured returns the keys of the config, and its apps' secrets.
func (k *Keys) configured() (keys []*Entry) {
	for _, key := range k.settings.APIKeys {
		keys = append(keys, &Entry{APIKey: key})
	}
	for _, app := range k.settings.Apps {
		if len(app.Secrets) > 0 {
			keys = append(keys, &Entry{APIKey: config.APIKey{Name: names.SecretOf(app.Name), Hashes: app.Secrets, Scopes: app.Scopes, Expires: app.Expires}})
		}
	}
	return keys
}
