package sessions

import (
	"context"
	"errors"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/verify/jwt"
)

// RevokeToken ends the session of a current access or refresh token, or a
// child alone. It reports whether that ended anything.
func (m *Manager) RevokeToken(ctx context.Context, raw string) (ended bool, refused *refusal.Refusal) {
	return m.revokeToken(ctx, raw, false)
}

// RevokeLeaked is RevokeToken for an operator. A token that a renewal has
// replaced ends its session too, since the thief may be the one who renewed.
func (m *Manager) RevokeLeaked(ctx context.Context, raw string) (ended bool, refused *refusal.Refusal) {
	return m.revokeToken(ctx, raw, true)
}

func (m *Manager) revokeToken(ctx context.Context, raw string, evenReplaced bool) (ended bool, refused *refusal.Refusal) {
	if token, ok := parseRefreshToken(raw); ok {
		return m.revokeIf(ctx, token.session(), func(rec *record) bool { return rec.isCurrent(token) || evenReplaced && rec.wasSpent(token) })
	}
	sent, err := jwt.Parse(raw)
	if err != nil || sent.Issuer != m.ring.Issuer || !IsAccess(sent) {
		return false, nil
	}
	if verified, _ := sent.SignedBy(m.ring.Set); !verified {
		return false, nil
	}
	// An expired token may do this too: signing out should not need a renewal.
	a, id := readAccess(sent)
	if !a.child {
		return m.revokeIf(ctx, a.Session, func(rec *record) bool { return rec.Access == a.id || evenReplaced })
	}
	if !m.now().Before(a.Expires) {
		return false, nil
	}
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	ended, err = m.state.Store.Swap(ctx, childPrefix+a.id, nil, store.Record{Value: []byte("revoked"), Expires: a.Expires.Add(longestChild)})
	if err != nil {
		return false, refusal.StoreFault(err)
	}
	if ended {
		m.events.Revoked("child", id.Source, a.Session, id.User)
	}
	return ended, nil
}

// RevokeSession ends a session by its id, and reports whether there was one.
func (m *Manager) RevokeSession(ctx context.Context, id string) (ended bool, refused *refusal.Refusal) {
	return m.revokeIf(ctx, id, func(*record) bool { return true })
}

func (m *Manager) revokeIf(ctx context.Context, id string, meant func(*record) bool) (bool, *refusal.Refusal) {
	rec, refused := m.endIf(ctx, id, meant)
	if rec != nil {
		m.events.Revoked("session", rec.App, rec.ID, rec.User)
	}
	return rec != nil, refused
}

// endIf returns the session that it has ended, if any. Of a damaged record only
// the id is known.
func (m *Manager) endIf(ctx context.Context, id string, meant func(*record) bool) (ended *record, refused *refusal.Refusal) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	key := sessionPrefix + id
	// If it has ended elsewhere, the notice may still be on its way.
	defer m.state.Versions.Changed(key)
	end := func(left func(*record) store.Record) error {
		return store.Update(ctx, m.state.Store, key, func(old []byte) (store.Record, error) {
			rec, damage := decode(key, old)
			if damage != nil {
				rec = &record{ID: id}
			}
			if ended = nil; rec == nil || rec.Ended || !meant(rec) {
				return store.Record{Value: old}, damage
			}
			ended = rec
			return left(rec), nil
		})
	}
	err := end((*record).remains)
	if errors.Is(err, store.ErrFull) {
		err = end(func(*record) store.Record { return store.Record{} })
	}
	if unread := (&record{ID: id}); store.IsDamaged(err) && meant(unread) {
		if _, err = store.Discard(ctx, m.state.Store, key); err == nil {
			ended = unread
			_, err = m.state.Store.Swap(ctx, key, nil, unread.remains())
		}
	}
	if err != nil {
		return nil, refusal.StoreFault(err)
	}
	return ended, nil
}
