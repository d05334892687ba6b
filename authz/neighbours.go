package authz

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/authgate/authgate/config"
)

// Replaced does nothing.
//
// Deprecated: a config that lacks an app only suspends its sessions, so a gateway need not know what follows it.
func (*Gateway) Replaced() {}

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
	if !sameStore || !sameKeys || !sameApps(g.settings.Apps, other.settings.Apps) {
		return fmt.Errorf("two gateways have the issuer %s, so they share keys and state, and their apps, store and signing keys differ: "+
			"make those the same, or give them distinct issuers with `tokens { issuer ... }`", ours.Issuer)
	}
	for _, block := range g.trusts {
		if slices.ContainsFunc(other.trusts, block.Confusable) {
			return fmt.Errorf("two gateways rotate for a jwt called %s with different keys, so each would take the other's successors: rename one", block.Name)
		}
	}
	return nil
}

func sameApps(ours, theirs []config.App) bool {
	return len(ours) == len(theirs) && !slices.ContainsFunc(ours, func(app config.App) bool {
		return !slices.ContainsFunc(theirs, func(other config.App) bool { return reflect.DeepEqual(app, other) })
	})
}
