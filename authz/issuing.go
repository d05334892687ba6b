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
	"github.com/authgate/authgate/internal/keyring"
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
	return s, nil
}

func (g *Gateway) startIssuing() error {
	s, tokens := g.issuing, g.settings.Tokens
	opened, release, err := states.Acquire(s.location, g.log, func(log *zap.Logger) (*state.State, error) {
		return state.Open(s.location, log, g.now)
	})
	if err != nil {
		return err
	}
	g.closers = append(g.closers, release)
	if len(tokens.SigningKeyFiles) == 0 {
		if err := keyring.Generate(s.location.File, tokens.Algorithm); err != nil {
			return err
		}
		if s.sessions.Ring, err = keyring.Load(tokens.Issuer, keyring.Generated(s.location.File, tokens.Algorithm)); err != nil {
			return err
		}
	}
	s.sessions.State, s.endpoints.Counters = opened, g.counters
	s.rotator = rotation.Rotator{Store: opened.Store, Ring: s.sessions.Ring, Rotated: func(string) {}}

	apps := slices.Collect(maps.Keys(s.sessions.Apps))
	opened.Attach(apps)
	g.closers = append(g.closers, func() error { opened.Detach(apps, s.replaced.Load()); return nil })
	return nil
}

// Replaced says, before Close, that another config has taken over for good.
// The sessions of apps that it does not have then end.
func (g *Gateway) Replaced() {
	if g.issuing != nil {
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
