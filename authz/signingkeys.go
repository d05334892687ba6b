package authz

import (
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/issue/state"
)

// loadGeneratedKeys fills the rings for which the config names no key.
func (g *Gateway) loadGeneratedKeys(create bool) error {
	s, alg := g.issuing, g.settings.Tokens.Algorithm
	rings := map[string]*signing.Ring{s.location.File: s.sessions.Ring}
	if s.identity != nil {
		rings[s.location.File+state.IdentityStem] = s.identity.Ring
	}
	for stem, ring := range rings {
		if len(ring.Keys) > 0 || s.location.File == "" {
			continue
		}
		if create {
			if made, err := signing.Generate(stem, alg); err != nil {
				return err
			} else if made != "" {
				g.log.Info("generated a signing key; back it up with the store", zap.String("path", made))
			}
		}
		paths := signing.Generated(stem, alg)
		loaded, err := signing.LoadRing(ring.Issuer, paths)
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

func (g *Gateway) checkRotatesApart(identity *signing.Ring) error {
	for _, block := range g.settings.JWT {
		if block.Rotate == nil || block.Rotate.SigningKeyFile == "" {
			continue
		}
		successors, err := signing.LoadRing("", []string{block.Rotate.SigningKeyFile})
		if err == nil {
			err = checkApart(identity, successors, "the successors of jwt "+block.Name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checkApart(identity, other *signing.Ring, signed string) error {
	if slices.ContainsFunc(identity.Keys, func(key keys.Key) bool { return slices.ContainsFunc(other.Keys, key.SameMaterial) }) {
		return fmt.Errorf("identity_token: its key signs %s too, so one of those could pass for an identity token: make another with `caddy authgate keygen --signing <path>`", signed)
	}
	return nil
}
