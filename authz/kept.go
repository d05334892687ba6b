package authz

import (
	"os"
	"slices"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/issue/state"
)

// keepDroppedStore goes on reading the file that the config has stopped using, so
// that removing the only app lifts no revocation and signs nobody out. It returns
// nil if there is no such file.
func (g *Gateway) keepDroppedStore() (kept *issuer) {
	file, tokens := g.stores.Dropped(g.dataDir, g.log)
	if file == "" || slices.ContainsFunc(g.settings.JWT, func(block config.JWT) bool { return slices.Contains(block.Issuers, tokens.Issuer) }) {
		return nil
	}
	tokens.SigningKeyFiles = nil // nothing is signed, so they may be gone
	of, err := newIssuing(&config.Gateway{JWT: g.settings.JWT, Store: &config.Store{File: file}, Tokens: &tokens}, "")
	if err == nil {
		kept, err = g.newIssuer(of, state.Unheld(file, g.now), nil)
	}
	if err != nil || !g.borrow(kept, func(opened *issuer) { opened.sessions.WarnOfLeftovers(g.log) }) {
		g.log.Warn("the config no longer uses its store, so the revocations in it do not apply", zap.String("path", file), zap.Error(err))
		return nil
	}
	g.log.Warn("the config no longer uses its store, whose revocations hold only until a restart; add `store file` with this path to keep them", zap.String("path", file))
	return kept
}

// borrow opens a kept file for a while, if it can, and then takes note of its revocations.
func (g *Gateway) borrow(kept *issuer, use func(opened *issuer)) bool {
	if _, err := os.Stat(kept.location.File); err != nil {
		return false
	}
	var opened *issuer
	s, release, err := g.acquire(kept.location)
	if err == nil {
		defer func() { _ = release() }() // what was written is durable already
		opened, err = g.newIssuer(kept.issuing, s, nil)
	}
	if err != nil {
		g.log.Warn("the store that the config no longer uses cannot be opened", zap.Error(err))
		return false
	}
	defer kept.state.Revocations.Absorb(s.Revocations)
	use(opened)
	return true
}
