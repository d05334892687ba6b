package config

import (
	"cmp"
	"errors"
	"slices"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/names"
)

// top is the place of the gateway's own options.
var top loaderr.Place

// Validate returns the first mistake that shows without reading a file or the
// environment.
func (g *Gateway) Validate() error {
	sources, err := g.sourceNames()
	if err != nil {
		return err
	}
	if len(sources) == 0 && g.APIKeysFile == "" {
		return errors.New("there is no way to authenticate: add jwt, api_key, api_keys_file, app or moose")
	}
	return cmp.Or(
		validateEach(g.JWT, JWT.place, JWT.validate),
		g.validatePrefixes(),
		validateEach(g.APIKeys, APIKey.place, APIKey.validate),
		g.validateApps(),
		g.Tokens.validate(top.Option("tokens"), g.IdentityToken),
		g.validateIdentityToken(top.Option("identity_token")),
		top.Option("store").Wrap(g.validateStore()),
		g.validateRoutes(sources),
		g.validateResources(),
		g.validateFrom(),
		g.validateClaimHeaders(),
		top.Option("identity_headers").Wrap(validateIdentityHeaders(g.IdentityHeaders)),
		top.Option("cache_size").Wrap(validateCacheSize(g.CacheSize)),
		top.Option("cors").Wrap(g.CORS.validate()),
		top.Option("forward_credential").Wrap(g.ForwardCredential.validate()),
	)
}

func validateEach[T any](blocks []T, place func(T, int) loaderr.Place, validate func(T, loaderr.Place) error) error {
	for i, block := range blocks {
		if err := validate(block, place(block, i)); err != nil {
			return err
		}
	}
	return nil
}

// sourceNames returns all that Allow may name, but for the keys file.
func (g *Gateway) sourceNames() (map[string]bool, error) {
	sources := make(map[string]bool, len(g.JWT)+len(g.APIKeys))
	if g.Moose != nil {
		sources[names.MooseJWT], sources[names.MooseIngest], sources[names.MooseConsumption], sources[names.MooseAdmin] = true, true, true, true
	}
	var first error
	add := func(name string, at loaderr.Place) {
		err := names.Check(name)
		if err == nil && sources[name] {
			err = errors.New("the name is taken: each source needs its own, and moose takes moose, ingest, consumption and admin")
		}
		sources[name] = true
		first = cmp.Or(first, at.Wrap(err))
	}
	for i, block := range g.JWT {
		add(cmp.Or(block.Name, defaultJWTName), block.place(i))
	}
	for i, key := range g.APIKeys {
		add(key.Name, key.place(i))
	}
	for i, app := range g.Apps {
		add(app.Name, app.place(i))
		sources[names.SecretOf(app.Name)] = len(app.Secrets) > 0
	}
	return sources, first
}

func validateHashes(hashes []string) error {
	if len(hashes) == 0 {
		return errors.New("a hash is missing: `caddy authgate keygen` makes a key and prints its hash")
	}
	for _, hash := range hashes {
		if _, err := keyhash.Parse(hash); err != nil && !hasPlaceholder(hash) {
			return err
		}
	}
	return nil
}

// validateValues is for options that take no placeholders.
func validateValues(values []string) error {
	if slices.Contains(values, "") {
		return errors.New("a value is empty: remove it")
	}
	if slices.ContainsFunc(values, hasPlaceholder) {
		return errors.New("placeholders are not replaced here: write the value, or {$NAME} in a Caddyfile")
	}
	return nil
}

func validateScopes(scopes []string) error {
	for _, scope := range scopes {
		if !names.FitsScope(scope) {
			return errors.New("a scope has no spaces, quotes or backslashes: write each as an argument of its own")
		}
	}
	return validateValues(scopes)
}

func validateCacheSize(size Size) error {
	if size != 0 && size < 1<<20 {
		return errors.New("write a size of 1MiB or more, such as 512MiB, which holds about a million tokens")
	}
	return nil
}

func (f Forward) validate() error {
	if f != "" && f != ForwardJWT && f != ForwardAll && f != ForwardNone {
		return errors.New("write jwt, all or none")
	}
	return nil
}

func count(conditions ...bool) (n int) {
	for _, holds := range conditions {
		if holds {
			n++
		}
	}
	return n
}
