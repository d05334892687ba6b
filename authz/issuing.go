package authz

import (
	"fmt"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/api/endpoints"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/issue/state"
)

// issuing is what New finds out about a gateway that has state.
type issuing struct {
	settings *config.Gateway
	location state.Location
	paths    endpoints.Paths
	// named are the keys that the config names.
	named *signing.Keys
}

func newIssuing(settings *config.Gateway, dataDir string) (*issuing, error) {
	location, err := state.Locate(*settings.Store, settings.Tokens.Issuer, dataDir)
	if err != nil {
		return nil, err
	}
	named, err := signing.Load(settings)
	return &issuing{settings, location, endpoints.Place(settings), named}, err
}

func (s *issuing) check(stores *state.Load) error {
	if stores.Name(s.location); stores.Reloading() && !s.settings.Store.FailOpen {
		if err := s.location.Probe(); err != nil {
			return fmt.Errorf("store: %w", err)
		}
	}
	return nil
}

// issuer is a store with all that the gateway hands out from it.
type issuer struct {
	*issuing
	state    *state.State
	keys     *signing.Keys
	events   *observe.Events
	sessions *sessions.Manager
	rotator  *rotation.Rotator
	// identity is nil unless callers get an identity token.
	identity *signing.IdentitySigner
}

func (g *Gateway) newIssuer(of *issuing, s *state.State, former state.Former) (*issuer, error) {
	keys, err := of.named.WithGenerated(of.location.File)
	if err != nil {
		return nil, err
	}
	var identity *signing.IdentitySigner
	if keys.Identity != nil {
		identity = signing.NewIdentitySigner(of.settings.IdentityToken, keys.Identity)
	}
	events := observe.NewEvents(g.log)
	manager := sessions.New(of.settings, s, former, keys.Tokens, events, g.now)
	return &issuer{of, s, keys, events, manager, rotation.New(s.Store, keys.Tokens), identity}, nil
}

func (g *Gateway) acquire(at state.Location) (opened *state.State, release func() error, err error) {
	return states.Acquire(at, g.log, func(log *zap.Logger) (*state.State, error) { return state.Open(at, log, g.now) })
}

func (g *Gateway) openIssuer() (*issuer, error) {
	at := g.issuing.location
	opened, release, err := g.acquire(at)
	if err != nil {
		return nil, err
	}
	g.closers = append(g.closers, release)
	if err := g.issuing.named.Generate(at.File, g.log); err != nil {
		return nil, err
	}
	own, err := g.newIssuer(g.issuing, opened, g.stores.Opened(at, *g.settings.Tokens, g.log))
	if err != nil {
		return nil, err
	}
	for _, app := range g.settings.Apps {
		observe.Expect(app.Name)
	}
	own.sessions.WarnOfLeftovers(g.log)
	return own, nil
}
