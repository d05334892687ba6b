package authz

import (
	"fmt"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/endpoints"
	"github.com/authgate/authgate/internal/identitytoken"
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
	// identity is nil without the option identity_token.
	identity *identitytoken.Signer
	// generated lists the files of the keys that were made beside the store.
	generated []string
	// kept is set if the config has no store, and this is the one from before.
	kept bool
}

func (g *Gateway) newIssuing(kept bool) (s *issuing, err error) {
	tokens := g.settings.Tokens
	s = &issuing{endpoints: endpoints.New(g.settings), kept: kept}
	if s.location, err = state.Locate(*g.settings.Store, tokens.Issuer, g.dataDir); err != nil {
		return nil, err
	}
	s.sessions = sessions.Manager{Apps: map[string]*config.App{}, Issuers: map[string][]string{}, Events: observe.NewEvents(g.log), Now: g.now}
	for i, app := range g.settings.Apps {
		s.sessions.Apps[app.Name] = &g.settings.Apps[i]
	}
	for _, block := range g.settings.JWT {
		s.sessions.Issuers[block.Name] = block.Issuers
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
			if s.endpoints.Find(path) != nil && !route.Public && !kept {
				return nil, fmt.Errorf("route %s: the gateway answers this path itself, so the route would do nothing: remove it, or move the endpoints with `tokens { path ... }`", path)
			}
		}
	}
	s.endpoints.Authn, s.endpoints.Sessions, s.endpoints.Rotator = &g.authn, &s.sessions, &s.rotator
	g.authn.Sessions, g.authn.FailOpen = &s.sessions, g.settings.Store.FailOpen
	return s, s.checkKeysApart()
}

func (g *Gateway) acquireState() (opened *state.State, release func() error, err error) {
	return states.Acquire(g.issuing.location, g.log, func(log *zap.Logger) (*state.State, error) {
		return state.Open(g.issuing.location, log, g.now)
	})
}

func (g *Gateway) startIssuing() error {
	s := g.issuing
	opened, release, err := g.acquireState()
	if err != nil {
		return err
	}
	g.closers = append(g.closers, release)
	s.sessions.Former = g.stores.Opened(s.location, *g.settings.Tokens, g.log)
	if err := g.loadGeneratedKeys(true); err != nil {
		return err
	}
	s.sessions.State, s.endpoints.Counters, s.endpoints.Prefix = opened, g.counters, g.neighbours.EndpointPrefix()
	s.rotator = rotation.Rotator{Store: opened.Store, Ring: s.sessions.Ring}

	for app := range s.sessions.Apps {
		observe.Expect(app)
	}
	s.sessions.WarnOfLeftovers(g.log)
	return nil
}
