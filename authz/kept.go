package authz

import (
	"os"
	"slices"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/sessions"
	"github.com/authgate/authgate/internal/state"
)

// keepDroppedStore goes on reading the file that the config has stopped using, so
// that removing the only app lifts no revocation and signs nobody out.
func (g *Gateway) keepDroppedStore() {
	file, tokens := g.stores.Dropped(g.dataDir, g.log)
	if file == "" || slices.ContainsFunc(g.settings.JWT, func(block config.JWT) bool { return slices.Contains(block.Issuers, tokens.Issuer) }) {
		return
	}
	tokens.SigningKeyFiles = nil // nothing is signed, so they may be gone
	g.settings.Store, g.settings.Tokens = &config.Store{File: file}, &tokens
	var err error
	if g.issuing, err = g.newIssuing(true); err == nil {
		err = g.loadGeneratedKeys(false)
	}
	if err == nil {
		g.issuing.sessions.State = state.Unheld(file, g.now)
		if m, giveBack := g.borrowKept(); m != nil {
			defer giveBack()
			m.WarnOfLeftovers(g.log)
			g.issuing.endpoints.Counters = g.counters
			g.log.Warn("the config no longer uses its store, whose revocations hold only until a restart; add `store file` with this path to keep them", zap.String("path", file))
			return
		}
	}
	g.issuing, g.authn.Sessions = nil, nil
	g.log.Warn("the config no longer uses its store, so the revocations in it do not apply", zap.String("path", file), zap.Error(err))
}

// borrowKept opens the kept file for an operator's command, or returns nil if that
// cannot be done. giveBack takes note of the revocations in it.
func (g *Gateway) borrowKept() (_ *sessions.Manager, giveBack func()) {
	if _, err := os.Stat(g.issuing.location.File); err != nil {
		return nil, func() {}
	}
	opened, release, err := g.acquireState()
	if err != nil {
		g.log.Warn("the store that the config no longer uses cannot be opened", zap.Error(err))
		return nil, func() {}
	}
	m := g.issuing.sessions
	m.State = opened
	return &m, func() {
		g.issuing.sessions.State.Revocations.Absorb(opened.Revocations)
		_ = release() // what was written is durable already
	}
}
