package authz

import (
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/keyring"
	"github.com/authgate/authgate/internal/rotation"
	"github.com/authgate/authgate/internal/state"
)

// issuing is the part of a gateway that has state.
type issuing struct {
	location state.Location

	// Start sets the rest.
	ring    *keyring.Ring
	rotator rotation.Rotator
}

func (g *Gateway) newIssuing(options Options) (*issuing, error) {
	if g.settings.Store == nil {
		return nil, nil
	}
	location, err := state.Locate(*g.settings.Store, state.DefaultIssuer, options.DataDir)
	return &issuing{location: location}, err
}

func (g *Gateway) startIssuing() error {
	s := g.issuing
	opened, release, err := states.Acquire(s.location, g.log, func(*zap.Logger) (*state.State, error) {
		return state.Open(s.location, g.now)
	})
	if err != nil {
		return err
	}
	g.closers = append(g.closers, release)
	if err := keyring.Generate(s.location.File, "ES256"); err != nil {
		return err
	}
	if s.ring, err = keyring.Load(state.DefaultIssuer, keyring.Generated(s.location.File, "ES256")); err != nil {
		return err
	}
	s.rotator = rotation.Rotator{Store: opened.Store, Ring: s.ring, Rotated: func(string) {}}
	return nil
}

// Conflict says why two gateways cannot run in one process, or returns nil.
func (g *Gateway) Conflict(other *Gateway) error {
	if g.issuing == nil || other.issuing == nil {
		return nil
	}
	if g.issuing.location != other.issuing.location {
		return errors.New("two gateways with one issuer name different stores: give them the same store line")
	}
	for _, block := range g.verifier.Blocks {
		if slices.ContainsFunc(other.verifier.Blocks, block.Confusable) {
			return fmt.Errorf("two gateways rotate for a jwt called %s with different keys, so each would take the other's successors: rename one", block.Name)
		}
	}
	return nil
}
