package sessions

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/tidwall/gjson"

	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/store"
)

// Swept is the outcome of a sweep.
type Swept struct {
	Sessions int
	// Damage is what could not be looked at.
	Damage []string
}

// revoked has the times at which a session's app, its user and the user of its
// exchanged token were last revoked.
type revoked struct {
	App    int64 `json:"app,omitempty"`
	User   int64 `json:"user,omitempty"`
	Origin int64 `json:"origin,omitempty"`
}

func (m *Manager) revokedSoFar(f *facts) (r revoked) {
	list := m.state.Revocations
	if r.App = list.Latest(f.App, ""); f.User != "" {
		r.User = list.Latest(f.App, f.User)
	}
	if f.Origin != nil {
		at, _ := list.Covers(*f.Origin, m.issuers[f.Origin.Source])
		r.Origin = at.UnixMicro()
	}
	return r
}

func (r revoked) of(t revocation.Target) int64 {
	switch {
	case t.User == "":
		return r.App
	case len(t.Issuers) > 0:
		return r.Origin
	}
	return r.User
}

// Sweep follows the revocation of a target at the given time. It goes by no clock,
// and ends the sessions that the revocation alone would miss. Those of an app or
// an erased user leave the store.
// It calls alive after each page.
func (m *Manager) Sweep(ctx context.Context, t revocation.Target, at int64, alive func()) (swept Swept, err error) {
	var removed atomic.Int64
	err = store.Each(ctx, m.state.Store, store.Range{Prefix: sessionPrefix}, func(page store.Page) error {
		defer alive()
		swept.Damage = append(swept.Damage, page.Damage...)
		suspects := slices.DeleteFunc(page.Entries, func(e store.Entry) bool {
			if t.Erase && !gjson.ValidBytes(e.Value) {
				swept.Damage = append(swept.Damage, store.Damaged{Key: e.Key}.Error())
			}
			return !mayConcern(t, e.Value)
		})
		return store.Together(ctx, suspects, func(ctx context.Context, e store.Entry) error {
			var ends bool
			err := store.UpdateFrom(ctx, m.state.Store, e.Key, e.Value, func(old []byte) (next store.Record, err error) {
				next, ends, err = m.swept(t, at, e.Key, old)
				return next, err
			})
			if ends && err == nil {
				removed.Add(1)
			}
			return err
		})
	})
	swept.Sessions = int(removed.Load())
	return swept, err
}

// Knows reports whether an app is in the config, or has left anything in the store.
func (m *Manager) Knows(ctx context.Context, app string, alive func()) (bool, error) {
	switch {
	case names.Check(app) != nil:
		return false, nil
	case m.apps[app] != nil || m.state.Revocations.Latest(app, "") != 0:
		return true, nil
	}
	err := store.Each(ctx, m.state.Store, store.Range{}, func(page store.Page) error {
		alive()
		if slices.ContainsFunc(page.Entries, func(e store.Entry) bool { return Owns(e.Key) && appIn(e.Value) == app || connect.AppOf(e.Key) == app }) {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		return true, nil
	}
	return false, err
}

// mayConcern spares a sweep the decoding of most records.
func mayConcern(t revocation.Target, value []byte) bool {
	switch {
	case t.User == "":
		return appIn(value) == t.Source
	case len(t.Issuers) > 0:
		return gjson.GetBytes(value, "origin.user").Str == t.User
	}
	return gjson.GetBytes(value, "user").Str == t.User || t.Erase && gjson.GetBytes(value, "client_user").Str == t.User
}

// swept returns what takes the place of a session's record.
func (m *Manager) swept(t revocation.Target, at int64, key string, old []byte) (next store.Record, ends bool, err error) {
	rec, _ := decode(key, old) // a damaged record lets nobody in
	switch {
	case rec == nil || rec.Ended || rec.After.of(t) >= at:
	case !m.belongsTo(t, rec):
		if t.Erase && rec.App == t.Source && rec.ClientUser == t.User {
			// Anyone can choose that id, so the session is not the user's to lose.
			rec.ClientUser = ""
			next.Value, err = store.Encode(rec)
			next.Expires = rec.remains().Expires
			return next, false, err
		}
	case m.checkRevocations(&rec.facts) == nil:
		return rec.remains(), true, nil
	case t.Erase || t.User == "":
		// The revocation keeps an import from bringing it back. A user's record
		// stays otherwise, so that a renewal is told why it fails.
		return store.Record{}, true, nil
	}
	return store.Record{Value: old}, false, nil
}

func (m *Manager) belongsTo(t revocation.Target, rec *record) bool {
	if len(t.Issuers) == 0 {
		return rec.App == t.Source && (t.User == "" || rec.User == t.User)
	}
	o := rec.Origin
	return o != nil && o.User == t.User && (slices.Contains(t.Issuers, o.Issuer) || o.Source == t.Source)
}
