package sessions

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/issue/state"
)

// Manager keeps the sessions of one gateway's apps.
type Manager struct {
	apps map[string]*config.App
	// issuers are those of each jwt block.
	issuers map[string][]string
	state   *state.State
	// former has the sessions that a change of store has suspended.
	former state.Former
	ring   *signing.Ring
	events *observe.Events
	now    func() time.Time
	blind  bool
}

// New returns the manager of resolved settings.
func New(settings *config.Gateway, s *state.State, former state.Former, ring *signing.Ring, events *observe.Events, now func() time.Time) *Manager {
	m := &Manager{apps: map[string]*config.App{}, issuers: map[string][]string{}, state: s, former: former, ring: ring, events: events, now: now}
	for i, app := range settings.Apps {
		m.apps[app.Name] = &settings.Apps[i]
	}
	for _, block := range settings.JWT {
		m.issuers[block.Name] = block.Issuers
	}
	return m
}

// Blind returns a copy that takes an access token at its word. It is only for
// explaining a request where the store cannot be read.
func (m Manager) Blind() *Manager {
	m.blind = true
	return &m
}

// App returns the app of this name, or nil.
func (m *Manager) App(name string) *config.App { return m.apps[name] }

var encoding = base64.RawURLEncoding.Strict()

const idSize = 16

func random(size int) []byte {
	bytes := make([]byte, size)
	_, _ = rand.Read(bytes) // never fails
	return bytes
}

// secretID tells an app's secrets apart without storing their hashes.
func secretID(hash keyhash.Hash) string {
	digest := sha256.Sum256(hash[:])
	return encoding.EncodeToString(digest[:9])
}

// appOf returns a session's app, unless the config has withdrawn what the
// session rests on.
func (m *Manager) appOf(f *facts) (*config.App, *refusal.Refusal) {
	app := m.apps[f.App]
	isSecret := func(text string) bool {
		hash, err := keyhash.Parse(text)
		return err == nil && secretID(hash) == f.Secret
	}
	switch {
	case app == nil:
		return nil, m.absent(f.App, refusal.Revoked.Saying("The token's app is not available."))
	case f.Secret != "" && !slices.ContainsFunc(app.Secrets, isSecret):
		return nil, refusal.Revoked.Because("the secret that got this token is no longer one of app %s; get a token with the new secret", f.App)
	case f.Origin != nil && !m.exchanges(app, f.Origin):
		return nil, refusal.Revoked.Because("app %s no longer exchanges tokens of jwt %s; start a new session", f.App, f.Origin.Source)
	}
	return app, nil
}

// exchanges goes by the issuer if a token's block is gone, since it may have been renamed.
func (m *Manager) exchanges(app *config.App, o *identity.Origin) bool {
	return slices.ContainsFunc(app.Exchange, func(block string) bool {
		return block == o.Source || m.issuers[o.Source] == nil && slices.Contains(m.issuers[block], o.Issuer)
	})
}

// checkRevocations looks for an end that did not remove the session's record.
func (m *Manager) checkRevocations(f *facts) *refusal.Refusal {
	list := m.state.Revocations
	what, latest := "the app was revoked", list.Latest(f.App, "")
	if latest < f.Started && f.User != "" {
		what, latest = "the user was revoked", list.Latest(f.App, f.User)
	}
	at, revoked := time.UnixMicro(latest).UTC(), latest >= f.Started
	if !revoked && f.Origin != nil {
		what = "the exchanged token or its user was revoked"
		at, revoked = list.Covers(*f.Origin, m.issuers[f.Origin.Source])
	}
	if revoked {
		return refusal.Revoked.Because("%s at %s, which ended the session; start a new one", what, at.Format(time.RFC3339))
	}
	return nil
}

// checkLive returns the app of a session that has not ended in any way.
func (m *Manager) checkLive(rec *record, now time.Time) (*config.App, *refusal.Refusal) {
	app, refused := m.appOf(&rec.facts)
	if refused != nil {
		return nil, refused
	}
	if end := rec.end(app); !now.Before(end) {
		return nil, refusal.ExpiredAt(end, now)
	}
	return app, m.checkRevocations(&rec.facts)
}

// CheckApp refuses an app whose licence has ended.
func CheckApp(app *config.App, now time.Time) *refusal.Refusal {
	if end := time.Time(app.Expires); !end.IsZero() && now.Unix() >= end.Unix() {
		return refusal.KeyExpired.Saying("The app has expired.").Because("app %s expired at %s; move its expires", app.Name, end.Format(time.RFC3339))
	}
	return nil
}
