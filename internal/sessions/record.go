// Package sessions owns the one model under every token endpoint: a stored
// session with one current access token and one single-use refresh token.
package sessions

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/claims"
	"github.com/authgate/authgate/internal/names"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/revocation"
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
	Origin *revocation.Origin `json:"origin,omitempty"`
}

func (f *facts) source() string {
	if f.Secret != "" {
		return names.SecretOf(f.App)
	}
	return f.App
}

func decode(value []byte) (*record, error) {
	if value == nil {
		return nil, nil
	}
	rec := new(record)
	if err := json.Unmarshal(value, rec); err != nil {
		return nil, fmt.Errorf("a session's record is damaged: %w", err)
	}
	return rec, nil
}

func (r *record) stored() (store.Record, error) {
	value, err := json.Marshal(r)
	return store.Record{Value: value, Expires: time.Unix(r.Ends, 0)}, err
}

// load returns nil for a session that the store does not know.
func (m *Manager) load(ctx context.Context, id string) (*record, error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	if err := m.State.CatchUp(ctx); err != nil {
		return nil, err
	}
	value, err := m.State.Store.Get(ctx, sessionPrefix+id)
	if err != nil {
		return nil, err
	}
	return decode(value)
}

// change applies edit to a session as one atomic step. edit gets nil for an
// unknown session and returns nil to end one. It may run several times.
func (m *Manager) change(ctx context.Context, id string, edit func(*record) (*record, *refusal.Refusal)) (refused *refusal.Refusal) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	if err := m.State.CatchUp(ctx); err != nil {
		return refusal.StoreFault(err)
	}
	err := store.Update(ctx, m.State.Store, sessionPrefix+id, func(old []byte) (store.Record, error) {
		rec, err := decode(old)
		if err != nil {
			return store.Record{}, err
		}
		if rec, refused = edit(rec); refused != nil {
			return store.Record{Value: old}, nil
		}
		if rec == nil {
			return store.Record{}, nil
		}
		return rec.stored()
	})
	if err != nil {
		return refusal.StoreFault(err)
	}
	return refused
}

// end is when a session is over, under the app's settings as they are now.
func (r *record) end(app *config.App) time.Time {
	end := min(r.Ends, time.UnixMicro(r.Started).Add(time.Duration(app.MaxSession)).Unix())
	if !app.Expires.IsZero() {
		end = min(end, time.Time(app.Expires).Unix())
	}
	return time.Unix(end, 0)
}

// within returns the scopes that are among allowed; for nil, all of those.
func within(scopes, allowed []string) []string {
	if scopes == nil {
		return allowed
	}
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return !slices.Contains(allowed, scope) })
}
