package authz

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/endpoints"
	"github.com/authgate/authgate/internal/identitytoken"
	"github.com/authgate/authgate/internal/keyring"
	"github.com/authgate/authgate/internal/keys"
	"github.com/authgate/authgate/internal/observe"
	"github.com/authgate/authgate/internal/rotation"
	"github.com/authgate/authgate/internal/sessions"
	"github.com/authgate/authgate/internal/state"
)

// issuing is the part of a gateway that has state.
type issuing struct {
	location  state.Location
	endpoints *endpoints.Server
	sessions  sessions.Manager
	rotator   rotation.Rotator
	// identity is nil without the option identity_token.
	identity *identitytoken.Signer
	// generated lists the files of the keys that were made beside the store.
	generated []string
	replaced  atomic.Bool
}

func (g *Gateway) newIssuing(dataDir string) (s *issuing, err error) {
	tokens := g.settings.Tokens
	s = &issuing{endpoints: endpoints.New(g.settings)}
	if s.location, err = state.Locate(*g.settings.Store, tokens.Issuer, dataDir); err != nil {
		return nil, err
	}
	s.sessions = sessions.Manager{Apps: map[string]*config.App{}, Events: observe.NewEvents(g.log), Now: g.now}
	for i, app := range g.settings.Apps {
		s.sessions.Apps[app.Name] = &g.settings.Apps[i]
	}
	if s.sessions.Ring, err = keyring.Load(tokens.Issuer, tokens.SigningKeyFiles); err != nil {
		return nil, fmt.Errorf("tokens: signing_key_file: %w", err)
	}
	if settings := g.settings.IdentityToken; settings != nil {
		s.identity = identitytoken.New(settings)
		if s.identity.Ring, err = keyring.Load(tokens.Issuer, settings.SigningKeyFiles); err != nil {
			return nil, fmt.Errorf("identity_token: signing_key_file: %w", err)
		}
		if err := g.checkRotatesApart(s.identity.Ring); err != nil {
			return nil, err
		}
		g.authn.Headers.Own(settings.Header)
		s.endpoints.Identity, g.authn.SignsIdentities = s.identity, true
	}
	for _, route := range g.settings.Routes {
		for _, path := range route.Paths {
			// A public route says what is so anyway.
			if s.endpoints.Find(path) != nil && !route.Public {
				return nil, fmt.Errorf("route %s: the gateway answers this path itself, so the route would do nothing: remove it, or move the endpoints with `tokens { path ... }`", path)
			}
		}
	}
	s.endpoints.Authn, s.endpoints.Sessions, s.endpoints.Rotator = &g.authn, &s.sessions, &s.rotator
	g.authn.Sessions = &s.sessions
	return s, s.checkKeysApart()
}

func (g *Gateway) startIssuing() error {
	s := g.issuing
	opened, release, err := states.Acquire(s.location, g.log, func(log *zap.Logger) (*state.State, error) {
		return state.Open(s.location, log, g.now)
	})
	if err != nil {
		return err
	}
	g.closers = append(g.closers, release)
	if err := g.loadGeneratedKeys(true); err != nil {
		return err
	}
	s.sessions.State, s.endpoints.Counters = opened, g.counters
	s.rotator = rotation.Rotator{Store: opened.Store, Ring: s.sessions.Ring}

	apps := slices.Collect(maps.Keys(s.sessions.Apps))
	for _, app := range apps {
		observe.Expect(app)
	}
	opened.Attach(apps)
	g.closers = append(g.closers, func() error { opened.Detach(apps, s.replaced.Load()); return nil })
	return nil
}

// loadGeneratedKeys fills the rings for which the config names no key.
func (g *Gateway) loadGeneratedKeys(create bool) error {
	s, alg := g.issuing, g.settings.Tokens.Algorithm
	rings := map[string]*keyring.Ring{s.location.File: s.sessions.Ring}
	if s.identity != nil {
		rings[s.location.File+".identity"] = s.identity.Ring
	}
	for stem, ring := range rings {
		if len(ring.Keys) > 0 || s.location.File == "" {
			continue
		}
		if create {
			if err := keyring.Generate(stem, alg); err != nil {
				return err
			}
		}
		paths := keyring.Generated(stem, alg)
		loaded, err := keyring.Load(ring.Issuer, paths)
		if err != nil {
			return err
		}
		*ring, s.generated = *loaded, append(s.generated, paths...)
	}
	return s.checkKeysApart()
}

func (s *issuing) checkKeysApart() error {
	if s.identity == nil {
		return nil
	}
	return checkApart(s.identity.Ring, s.sessions.Ring, "access tokens")
}

func (g *Gateway) checkRotatesApart(identity *keyring.Ring) error {
	for _, block := range g.settings.JWT {
		if block.Rotate == nil || block.Rotate.SigningKeyFile == "" {
			continue
		}
		successors, err := keyring.Load("", []string{block.Rotate.SigningKeyFile})
		if err == nil {
			err = checkApart(identity, successors, "the successors of jwt "+block.Name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checkApart(identity, other *keyring.Ring, signed string) error {
	if slices.ContainsFunc(identity.Keys, func(key keys.Key) bool { return slices.ContainsFunc(other.Keys, key.SameMaterial) }) {
		return fmt.Errorf("identity_token: its key signs %s too, so one of those could pass for an identity token: make another with `caddy authgate keygen --signing <path>`", signed)
	}
	return nil
}

// Replaced says, before Close, that another config has taken over for good.
// The sessions of apps that it does not have then end.
func (g *Gateway) Replaced() {
	// A node that leaves Redis says nothing about the apps of the others.
	if g.issuing != nil && g.issuing.location.File != "" {
		g.issuing.replaced.Store(true)
	}
}

// Conflict says why two gateways cannot run in one process, or returns nil.
func (g *Gateway) Conflict(other *Gateway) error {
	if g.issuing == nil || other.issuing == nil {
		return nil
	}
	ours, theirs := g.settings.Tokens, other.settings.Tokens
	sameStore := g.issuing.location == other.issuing.location
	if ours.Issuer != theirs.Issuer {
		if sameStore {
			return errors.New("two gateways with different issuers name the same store: give each its own")
		}
		return nil
	}
	sameKeys := ours.Algorithm == theirs.Algorithm && slices.Equal(ours.SigningKeyFiles, theirs.SigningKeyFiles)
	if !sameStore || !sameKeys || !reflect.DeepEqual(g.issuing.sessions.Apps, other.issuing.sessions.Apps) {
		return fmt.Errorf("two gateways have the issuer %s, so they share keys and state, and their apps, store and signing keys differ: "+
			"make those the same, or give them distinct issuers with `tokens { issuer ... }`", ours.Issuer)
	}
	for _, block := range g.authn.Verifier.Blocks {
		if slices.ContainsFunc(other.authn.Verifier.Blocks, block.Confusable) {
			return fmt.Errorf("two gateways rotate for a jwt called %s with different keys, so each would take the other's successors: rename one", block.Name)
		}
	}
	return nil
}
