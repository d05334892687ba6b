// Package observe owns what operators get to see of a gateway's work.
package observe

import (
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"
)

// Events takes note of what happens to tokens. No credential comes near it.
type Events struct {
	log, audit *zap.Logger
	// suspended keeps the clients of an absent app from flooding the log.
	suspended rate.Sometimes
}

// NewEvents writes to the logger "audit" under log.
func NewEvents(log *zap.Logger) *Events {
	return &Events{log: log, audit: log.Named("audit"), suspended: rate.Sometimes{Interval: time.Minute}}
}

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

// Revoked notes the end of a session, a child, a token's chain, a user or an app.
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

// Suspended notes a token of an app that is not in the config.
func (e *Events) Suspended(app string) {
	e.suspended.Do(func() { e.log.Warn("a token was refused because its app is not in the config", zap.String("app", app)) })
}

// Handled notes that an operator has exported, imported or removed records.
func (e *Events) Handled(how string, records int) { e.audit.Info(how, zap.Int("records", records)) }
