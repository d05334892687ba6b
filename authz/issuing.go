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
	location state.Location
	paths    endpoints.Paths
	// named are the keys that the config names.
	named *signing.Keys
}

func newIssuing(settings *config.Gateway, options Options) (*issuing, error) {
	location, err := state.Locate(*settings.Store, settings.Tokens.Issuer, options.DataDir)
	if err != nil {
		return nil, err
	}
	named, err := signing.Load(settings)
	if err != nil {
		return nil, err
	}
	paths := endpoints.Place(settings)
	for _, route := range settings.Routes {
		for _, path := range route.Paths {
			// A public route says what is so anyway.
			if paths[path] != nil && !route.Public {
				return nil, fmt.Errorf("route %s: the gateway answers this path itself, so the route would do nothing: remove it, or move the endpoints with `tokens { path ... }`", path)
			}
		}
	}
	if options.Reloading && !settings.Store.FailOpen {
		if err := location.Probe(); err != nil {
			return nil, fmt.Errorf("store: %w", err)
		}
	}
	return &issuing{location, paths, named}, nil
}

// issuer is a store with all that the gateway hands out from it.
type issuer struct {
	state    *state.State
	keys     *signing.Keys
	events   *observe.Events
	sessions *sessions.Manager
	rotator  *rotation.Rotator
	// identity is nil unless callers get an identity token.
	identity *signing.IdentitySigner
}

func (g *Gateway) newIssuer(s *state.State) (*issuer, error) {
	keys, err := g.issuing.named.WithGenerated(g.issuing.location.File)
	if err != nil {
		return nil, err
	}
	var identity *signing.IdentitySigner
	if keys.Identity != nil {
		identity = signing.NewIdentitySigner(g.settings.IdentityToken, keys.Identity)
	}
	events := observe.NewEvents(g.log)
	return &issuer{s, keys, events, sessions.New(g.settings, s, keys.Tokens, events, g.now), rotation.New(s.Store, keys.Tokens), identity}, nil
}

func (g *Gateway) openIssuer() (*issuer, error) {
	at := g.issuing.location
	opened, release, err := states.Acquire(at, g.log, func(log *zap.Logger) (*state.State, error) {
		return state.Open(at, g.settings.Tokens.Issuer, log, g.now)
	})
	if err != nil {
		return nil, err
	}
	if g.closers = append(g.closers, release); g.reloading {
		opened.Follow(states.Held(), g.log)
	}
	if err := g.issuing.named.Generate(at.File, g.log); err != nil {
		return nil, err
	}
	own, err := g.newIssuer(opened)
	if err != nil {
		return nil, err
	}
	for _, app := range g.settings.Apps {
		observe.Expect(app.Name)
	}
	own.sessions.WarnOfLeftovers(g.log)
	return own, nil
}
