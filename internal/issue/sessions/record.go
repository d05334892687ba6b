// Package sessions owns the one model under every token endpoint: a stored
// session with one current access token and one single-use refresh token.
package sessions

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/store"
)

const (
	sessionPrefix = "session/"
	// A record under childPrefix marks a child token as revoked.
	childPrefix = "child/"
)

// record is a stored session. It holds no usable token: an access token needs
// the signing key, and the current refresh token its random part.
type record struct {
	ID    string `json:"id"`
	Grant Kind   `json:"grant"`
	facts

	ClientUser string     `json:"client_user,omitempty"`
	Roles      []string   `json:"roles,omitempty"`
	Claims     claims.Set `json:"claims,omitempty"`
	// Scopes narrows the app's, unless it is nil.
	Scopes []string `json:"scopes,omitzero"`
	// Ends is in Unix seconds.
	Ends int64 `json:"ends"`
	// Device is a keyed digest.
	Device string `json:"device,omitempty"`

	// Access is the id of the current access token.
	Access string `json:"access"`
	// Refresh is the digest of the current refresh token, if there is one.
	Refresh    []byte  `json:"refresh,omitempty"`
	Generation uint32  `json:"generation,omitempty"`
	Spent      []spent `json:"spent,omitempty"`

	// Version 0.1.0 does not write the fields below, and drops them when it renews.

	// AccessEnds is when the current access token expires, in Unix seconds.
	AccessEnds int64 `json:"access_ends,omitempty"`
	// Salt makes the current refresh token from the one before, for a retry.
	Salt []byte `json:"salt,omitempty"`
	// After has the revocations that the session began after.
	After revoked `json:"after,omitzero"`
	// Kept is the latest expiry that the record has had, unless that is Ends.
	Kept int64 `json:"kept,omitempty"`
	// Ended marks what is left of a session that has ended; see [record.remains].
	Ended bool `json:"ended,omitempty"`
}

// facts is the part of a session that never changes and that each request needs.
type facts struct {
	App  string `json:"app"`
	User string `json:"user,omitempty"`
	// Started is in Unix microseconds.
	Started int64 `json:"started"`
	// Key makes the digests of a client and the tags of refresh tokens.
	Key []byte `json:"key"`
	// Secret tells which of the app's secrets got the session for itself.
	Secret string `json:"secret,omitempty"`
	// Origin is the token that was exchanged for the session.
	Origin *identity.Origin `json:"origin,omitempty"`
}

func (f *facts) source() string {
	if f.Secret != "" {
		return names.SecretOf(f.App)
	}
	return f.App
}

func decode(key string, value []byte) (*record, error) {
	if value == nil {
		return nil, nil
	}
	rec := new(record)
	if json.Unmarshal(value, rec) != nil || sessionPrefix+rec.ID != key || rec.App == "" && !rec.Ended {
		return nil, store.Damaged{Key: key}
	}
	return rec, nil
}

// stored is the record of a session that has just got an access token.
func (r *record) stored(app *config.App, isNew bool) (store.Record, error) {
	expires := r.Ends
	if app.MaxIdle != 0 {
		expires = min(expires, r.idleEnd(app))
	}
	if isNew || r.Kept != 0 {
		r.Kept = max(r.Kept, expires)
	}
	if r.Kept == r.Ends {
		r.Kept = 0
	}
	value, err := store.Encode(r)
	return store.Record{Value: value, Expires: time.Unix(expires, 0)}, err
}

// remains takes the place of a session that has ended, for as long as a copy in
// an export could bring it back. Version 0.1.0 reads it as a session of no app.
func (r *record) remains() store.Record {
	left := store.Record{Value: fmt.Appendf(nil, `{"id":%s,"ended":true}`, claims.Quote(r.ID))}
	if until := cmp.Or(r.Kept, r.Ends); until != 0 {
		left.Expires = time.Unix(until, 0)
	}
	return left
}

// load returns nil for a session that the store does not know.
func (m *Manager) load(ctx context.Context, id string) (*record, error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	if err := m.state.CatchUp(ctx); err != nil {
		return nil, err
	}
	value, err := m.state.Store.Get(ctx, sessionPrefix+id)
	if err != nil {
		return nil, err
	}
	return decode(sessionPrefix+id, value)
}

// change applies edit to a session as one atomic step, unless edit refuses. It
// may run several times. A session that is unknown or has ended is refused.
func (m *Manager) change(ctx context.Context, id string, edit func(*record) *refusal.Refusal) (refused *refusal.Refusal) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	if err := m.state.CatchUp(ctx); err != nil {
		return refusal.StoreFault(err)
	}
	err := store.Update(ctx, m.state.Store, sessionPrefix+id, func(old []byte) (store.Record, error) {
		rec, err := decode(sessionPrefix+id, old)
		switch {
		case rec == nil:
			refused = errNoRecord
		case rec.Ended:
			refused = errUnknownRefresh
		default:
			refused = edit(rec)
		}
		if refused != nil {
			return store.Record{Value: old}, err
		}
		return rec.stored(m.apps[rec.App], false)
	})
	if err != nil {
		return refusal.StoreFault(err)
	}
	return refused
}

// limit is when a session is over however often it is renewed, under the app's
// settings as they are now.
func (r *record) limit(app *config.App) time.Time {
	end := min(r.Ends, time.UnixMicro(r.Started).Add(time.Duration(app.MaxSession)).Unix())
	if !app.Expires.IsZero() {
		end = min(end, time.Time(app.Expires).Unix())
	}
	return time.Unix(end, 0)
}

// end is when a session is over unless it is renewed.
func (r *record) end(app *config.App) time.Time {
	if app.MaxIdle == 0 {
		return r.limit(app)
	}
	return time.Unix(min(r.limit(app).Unix(), r.idleEnd(app)), 0)
}

func (r *record) idleEnd(app *config.App) int64 {
	accessEnds := r.AccessEnds
	if accessEnds == 0 {
		accessEnds = r.renewed().Add(time.Duration(app.Lifetime)).Unix()
	}
	return accessEnds + int64(time.Duration(app.MaxIdle)/time.Second)
}

// renewed is when the session last got a new refresh token.
func (r *record) renewed() time.Time {
	if len(r.Spent) == 0 {
		return time.UnixMicro(r.Started)
	}
	return time.UnixMilli(r.Spent[len(r.Spent)-1].At)
}

// within returns the scopes that are among allowed; for nil, all of those.
func within(scopes, allowed []string) []string {
	if scopes == nil {
		return allowed
	}
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return !slices.Contains(allowed, scope) })
}
