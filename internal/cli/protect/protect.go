// Package protect owns all of "caddy authgate protect" but the server: it
// turns the flags into a Caddyfile.
package protect

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/cli/keygen"
)

// keyName is the source that the upstream sees for a key.
const keyName = "client"

// schemes are those of the usual ingest clients, beside Basic.
const schemes = "Bearer Token ApiKey Splunk"

// Flags holds every value given for each flag, so that one which is empty, as
// from an unset variable, is not taken for one left out.
type Flags struct {
	To, Listen, Issuer, Audience, Resource, Scope, KeyHash, Moose, Token []string
	Challenge                                                            bool
}

// Plan is a gateway before one service.
type Plan struct {
	Settings config.Gateway
	// Key is set if one was made.
	Key string

	listen   address
	upstream string
}

// New checks the flags, and makes a key if they name no credential.
func New(f Flags) (p *Plan, err error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	p = &Plan{upstream: f.To[0]}
	if p.listen, err = parseListen(append(f.Listen, DefaultListen)[0]); err != nil {
		return nil, err
	}
	if err := checkUpstream(p.upstream, p.listen); err != nil {
		return nil, err
	}
	if f.Moose != nil {
		p.Settings.Moose, err = f.moose()
		return p, err
	}
	p.Settings.From = []config.From{{Header: "Authorization", Schemes: schemes}, {Basic: true, Challenge: f.Challenge}}
	if f.Issuer != nil {
		p.Settings.JWT = []config.JWT{{Issuers: f.Issuer, Audiences: f.Audience}}
	}
	if f.Resource != nil {
		p.Settings.Resources = []config.Resource{{URL: f.Resource[0], Scopes: f.Scope}}
		if f.Audience == nil {
			p.Settings.JWT[0].Audiences = f.Resource
		}
	}
	if f.Scope != nil {
		p.Settings.Routes = []config.Route{{Paths: []string{"/*"}}}
		for _, scope := range f.Scope {
			p.Settings.Routes[0].Require = append(p.Settings.Routes[0].Require, config.Rule{Scopes: []string{scope}})
		}
	}
	var hashes []string
	for _, text := range f.KeyHash {
		hash, err := keyhash.Parse(text)
		if err != nil {
			return nil, fmt.Errorf("--key-hash: %w", err)
		}
		hashes = append(hashes, hash.String())
	}
	if f.Issuer == nil && hashes == nil {
		made, err := keygen.NewAPIKey(keyName)
		if err != nil {
			return nil, err
		}
		p.Key, hashes = made.Key, []string{made.Hash}
	}
	if hashes != nil {
		p.Settings.APIKeys = []config.APIKey{{Name: keyName, Hashes: hashes}}
	}
	return p, nil
}

func (f Flags) check() error {
	for _, flag := range []struct {
		name             string
		values           []string
		repeats, written bool
	}{
		{"to", f.To, false, true}, {"listen", f.Listen, false, true}, {"moose", f.Moose, false, true},
		{"issuer", f.Issuer, false, true}, {"audience", f.Audience, true, true},
		{"resource", f.Resource, false, true}, {"scope", f.Scope, true, true},
		{"key-hash", f.KeyHash, true, false}, {"token", f.Token, false, false},
	} {
		if len(flag.values) > 1 && !flag.repeats {
			return fmt.Errorf("--%s stands twice: keep one, or add to the Caddyfile from --print", flag.name)
		}
		for _, value := range flag.values {
			if strings.TrimSpace(value) == "" {
				return fmt.Errorf("--%s is empty: write a value, or set the variable that it comes from", flag.name)
			}
			if err := checkLiteral(value); err != nil && flag.written {
				return fmt.Errorf("--%s: %w", flag.name, err)
			}
		}
	}
	switch {
	case f.To == nil:
		return errors.New("--to is missing: name the service to protect, as in --to localhost:4000")
	case f.Resource != nil && f.Issuer == nil:
		return errors.New("--resource tells clients where to get a token: add --issuer <URL>")
	case f.Scope != nil && f.Resource == nil:
		return errors.New("--scope is what a resource asks of tokens: add --resource <URL>")
	case f.Scope != nil && f.KeyHash != nil:
		return errors.New("no key has a --scope, so it would never pass: leave out --key-hash")
	case !names.FitsScope(strings.Join(f.Scope, "")):
		return errors.New("--scope takes one scope, without spaces, quotes or backslashes: repeat the flag for several")
	case (f.Issuer == nil) != (f.Audience == nil) && f.Resource == nil:
		return errors.New("--issuer and --audience go together: give both, as the tokens' iss and aud have them")
	case f.Issuer != nil && !strings.Contains(f.Issuer[0], "://"):
		return errors.New("--issuer takes the URL at which the keys are discovered, such as https://login.example.com/: for another issuer, write a Caddyfile with its key")
	case f.Token != nil && f.Moose == nil:
		return errors.New("--token is Moose's admin key: add --moose <folder>, or use --key-hash")
	case f.Moose != nil && f.Challenge:
		return errors.New("--moose takes Bearer alone, as Moose does: leave out --challenge, or add from lines to the Caddyfile from --print")
	case f.Moose != nil && (f.Issuer != nil || f.KeyHash != nil):
		return errors.New("--moose takes the issuer and the keys from the project: leave out --issuer, --audience and --key-hash")
	}
	return nil
}

func (f Flags) moose() (*config.Moose, error) {
	// Absolute, so that the printed Caddyfile works from any folder.
	folder, err := filepath.Abs(f.Moose[0])
	if err == nil {
		err = checkLiteral(folder)
	}
	if err != nil {
		return nil, fmt.Errorf("--moose: the folder's full path: %w", err)
	}
	if f.Token == nil {
		return &config.Moose{Folder: folder}, nil
	}
	token := strings.TrimSpace(f.Token[0])
	// Taken for a key, a hash would let in whoever has seen it.
	if _, err := keyhash.Parse(token); err == nil {
		return nil, errors.New("--token looks like a hash: give the plain admin key")
	}
	hash, err := keyhash.Of(token)
	if err != nil {
		return nil, fmt.Errorf("--token: %w: `caddy authgate keygen` makes one", err)
	}
	return &config.Moose{Folder: folder, AdminKey: []string{hash.String()}}, nil
}
