package sessions

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tidwall/gjson"
	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/store"
)

// absent gives a refusal the cause that a session's app is not in the config.
func (m *Manager) absent(app string, refused *refusal.Refusal) *refusal.Refusal {
	m.events.Suspended(app)
	return refused.Because("the app %s is not in the config, so its sessions are suspended; put it back, or end them with `caddy authgate revoke --app %[1]s`", app)
}

var errSuspended = refusal.Unavailable.Saying("The session is suspended; keep the refresh token, and try again later.").After(30 * time.Second)

// suspension answers the renewal of a session that the config lacks a place for,
// so that the client keeps its refresh token unless the session has ended anyway.
func (m *Manager) suspension(rec *record, cause func() *refusal.Refusal) *refusal.Refusal {
	if end, now := time.Unix(rec.Ends, 0), m.now(); !now.Before(end) {
		return refusal.ExpiredAt(end, now)
	}
	if refused := m.checkRevocations(&rec.facts); refused != nil {
		return refused
	}
	return cause()
}

func (m *Manager) withoutApp(rec *record) *refusal.Refusal {
	return m.suspension(rec, func() *refusal.Refusal { return m.absent(rec.App, errSuspended) })
}

// withoutRecord answers a refresh token whose session the store does not have.
func (m *Manager) withoutRecord(token refreshToken) *refusal.Refusal {
	key := sessionPrefix + token.session()
	path, value := m.former.Get(key, m.now())
	rec, _ := decode(key, value)
	if !rec.hasIssued(token) {
		return errUnknownRefresh
	}
	return m.suspension(rec, func() *refusal.Refusal {
		return errSuspended.Because("the session is in %s, which a reload has left; go back to that store, import its export, or remove it to end its sessions", path)
	})
}

// CheckSuspended returns the 503 for a refresh token whose app is absent, or
// may be. It is for a client whose id is refused before its token is looked at.
func (m *Manager) CheckSuspended(ctx context.Context, refreshToken string) *refusal.Refusal {
	token, ok := parseRefreshToken(refreshToken)
	if !ok {
		return nil
	}
	rec, err := m.load(ctx, token.session())
	if err != nil {
		return refusal.StoreFault(err)
	}
	if !rec.hasIssued(token) || m.apps[rec.App] != nil {
		return nil
	}
	if refused := m.withoutApp(rec); refused.Is(refusal.Unavailable) {
		return refused
	}
	return nil
}

// A load looks at so many pages of sessions. Their ids are random, so that is a
// fair sample of a store too large to read.
const (
	samplePages = 20
	sampleTime  = time.Second
)

var errEnough = errors.New("the scan has seen enough")

// WarnOfLeftovers logs what the store holds for sources that the config lacks.
func (m *Manager) WarnOfLeftovers(log *zap.Logger) {
	list := m.state.Revocations
	if !list.Whole() {
		return
	}
	takesAny := slices.ContainsFunc(slices.Collect(maps.Values(m.issuers)), func(issuers []string) bool { return issuers[0] == "*" })
	for _, name := range list.Orphans(func(name string) bool { return m.apps[name] != nil || m.issuers[name] != nil }, takesAny) {
		log.Warn("users are revoked under the source "+name+", which the config does not have; if that was a jwt block, their tokens work again: "+
			"give it back its name, or repeat each `caddy authgate revoke --user` with the new one; an export lists the users under revoked/", zap.String("source", name))
	}
	ctx, cancel := context.WithTimeout(context.Background(), sampleTime)
	defer cancel()
	absent, pages := map[string]bool{}, 0
	// The store logs its own faults.
	_ = store.Each(ctx, m.state.Store, store.Range{Prefix: sessionPrefix}, func(page store.Page) error {
		for _, entry := range page.Entries {
			if app := appIn(entry.Value); app == "" || m.apps[app] != nil || absent[app] {
				continue
			}
			if rec, err := decode(entry.Key, entry.Value); err == nil && m.checkRevocations(&rec.facts) == nil {
				absent[rec.App] = true
			}
		}
		if pages++; pages == samplePages {
			return errEnough
		}
		return nil
	})
	for _, app := range slices.Sorted(maps.Keys(absent)) {
		log.Warn("the store has sessions of the app "+app+", which the config does not have, so they are suspended; "+
			"put the app back, or end them with `caddy authgate revoke --app "+app+"`", zap.String("app", app))
	}
}

// appIn spares a scan the decoding of records that it does not want.
func appIn(value []byte) string { return gjson.GetBytes(value, "app").Str }
