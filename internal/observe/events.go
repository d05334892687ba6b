// Package observe owns what operators get to see of a gateway's work.
package observe

import "go.uber.org/zap"

// Events takes note of what happens to tokens. No credential comes near it.
type Events struct{ audit *zap.Logger }

// NewEvents writes to the logger "audit" under log.
func NewEvents(log *zap.Logger) *Events { return &Events{log.Named("audit")} }

// Expect starts the rare events of an app at 0. Prometheus sees no increase in
// a series that begins at 1, so the first theft would raise no alert.
func Expect(app string) {
	reuses.WithLabelValues(app, race)
	reuses.WithLabelValues(app, theft)
}

// The verdicts on a second use of a refresh token.
const race, theft = "race", "theft"

// Granted notes a new token.
func (e *Events) Granted(grant, app, session, user string) {
	grants.WithLabelValues(app, grant).Inc()
	e.audit.Info("granted", zap.String("grant", grant), zap.String("app", app), zap.String("session", session), zap.String("user", user))
}

// Revoked notes the end of a session, a child, a token's chain or a user.
func (e *Events) Revoked(what, source, id, user string) {
	revocations.WithLabelValues(what).Inc()
	e.audit.Info("revoked", zap.String("what", what), zap.String("source", source), zap.String("id", id), zap.String("user", user))
}

// Reused notes a second use of a refresh token.
func (e *Events) Reused(app, session, user string, ended bool) {
	verdict := race
	if ended {
		verdict = theft
	}
	reuses.WithLabelValues(app, verdict).Inc()
	e.audit.Warn("refresh token reused", zap.String("app", app), zap.String("session", session), zap.String("user", user), zap.Bool("session_ended", ended))
}
