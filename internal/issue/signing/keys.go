package signing

import (
	"fmt"
	"maps"
	"slices"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keys"
)

// identityStem follows a store's path in the names of the generated keys of identity tokens.
const identityStem = ".identity"

// Keys are all of a gateway's own.
type Keys struct {
	// Tokens signs access tokens and successors. Identity is nil without the option identity_token.
	Tokens, Identity *Ring
	// Generated lists the files of those that were made beside the store.
	Generated []string

	algorithm string
}

// Load reads the keys that resolved settings name. A ring for which they name none is empty.
func Load(settings *config.Gateway) (k *Keys, err error) {
	k = &Keys{algorithm: settings.Tokens.Algorithm}
	if k.Tokens, err = loadRing(settings.Tokens.Issuer, settings.Tokens.SigningKeyFiles); err != nil {
		return nil, fmt.Errorf("tokens: signing_key_file: %w", err)
	}
	if settings.IdentityToken == nil {
		return k, nil
	}
	if k.Identity, err = loadRing(settings.Tokens.Issuer, settings.IdentityToken.SigningKeyFiles); err != nil {
		return nil, fmt.Errorf("identity_token: signing_key_file: %w", err)
	}
	for _, block := range settings.JWT {
		if block.Rotate == nil || block.Rotate.SigningKeyFile == "" {
			continue
		}
		successors, err := loadRing("", []string{block.Rotate.SigningKeyFile})
		if err == nil {
			err = k.checkApart(successors, "the successors of jwt "+block.Name)
		}
		if err != nil {
			return nil, err
		}
	}
	return k, k.checkApart(k.Tokens, "access tokens")
}

// Beside lists the files of the keys that have been generated beside a store.
func Beside(storeFile string) []string {
	return slices.Concat(generated(storeFile, keys.Generatable[0]), generated(storeFile+identityStem, keys.Generatable[0]))
}

// Generate makes a key beside a file store for each ring that is empty, unless it is there.
func (k *Keys) Generate(storeFile string, log *zap.Logger) error {
	for stem := range k.emptyRings(storeFile) {
		if made, err := generate(stem, k.algorithm); err != nil {
			return err
		} else if made != "" {
			log.Info("generated a signing key; back it up with the store", zap.String("path", made))
		}
	}
	return nil
}

// WithGenerated returns a copy whose empty rings have the keys beside a file store.
func (k Keys) WithGenerated(storeFile string) (_ *Keys, err error) {
	for stem, ring := range k.emptyRings(storeFile) {
		paths := generated(stem, k.algorithm)
		if *ring, err = loadRing((*ring).Issuer, paths); err != nil {
			return nil, err
		}
		k.Generated = append(k.Generated, paths...)
	}
	return &k, k.checkApart(k.Tokens, "access tokens")
}

// emptyRings has them by the stem of their generated keys. Without a file, there are none.
func (k *Keys) emptyRings(storeFile string) map[string]**Ring {
	rings := map[string]**Ring{storeFile: &k.Tokens, storeFile + identityStem: &k.Identity}
	maps.DeleteFunc(rings, func(_ string, ring **Ring) bool { return storeFile == "" || *ring == nil || len((*ring).Keys) > 0 })
	return rings
}

func (k *Keys) checkApart(other *Ring, signed string) error {
	if k.Identity != nil && slices.ContainsFunc(k.Identity.Keys, func(key keys.Key) bool { return slices.ContainsFunc(other.Keys, key.SameMaterial) }) {
		return fmt.Errorf("identity_token: its key signs %s too, so one of those could pass for an identity token: make another with `caddy authgate keygen --signing <path>`", signed)
	}
	return nil
}
