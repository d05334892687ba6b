package admin

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/verify/jwt"
)

// Revocation is the body of POST RevokePath: a session, a source's user, an
// app, or a token.
type Revocation struct {
	Session string `json:"session,omitempty"`
	User    string `json:"user,omitempty"`
	Source  string `json:"source,omitempty"`
	App     string `json:"app,omitempty"`
	Token   string `json:"token,omitempty"`
}

// Revoked is its answer.
type Revoked struct {
	// What is "session", "user", "app" or "token".
	What string `json:"revoked"`
	// Warning is set if a gateway without a store will go on accepting it.
	Warning string `json:"warning,omitempty"`
	// Unchecked is set if no provider has confirmed that it has such an opaque token.
	Unchecked bool `json:"unchecked,omitempty"`
}

const partly = "a gateway without a store accepts this source too, and still will: add `store file` to it"

func (a *api) revoke(w http.ResponseWriter, r *http.Request) error {
	ask, err := readRequest[Revocation](w, r)
	var done Revoked
	switch {
	case err != nil:
	case ask.Session != "" && ask == Revocation{Session: ask.Session}:
		done, err = a.revokeSession(r.Context(), ask.Session)
	case ask.Token != "" && ask == Revocation{Token: ask.Token}:
		done, err = a.revokeToken(r.Context(), ask.Token)
	case ask.App != "" && ask == Revocation{App: ask.App}:
		done, err = a.revokeApp(r.Context(), ask.App, keepAlive(w))
	case ask.User != "" && ask.Source != "" && ask == Revocation{User: ask.User, Source: ask.Source}:
		done.What = "user"
		_, done.Warning, err = a.endUser(r.Context(), ask.Source, ask.User, false, keepAlive(w))
	default:
		err = fail(http.StatusBadRequest, `send a JSON object with "session", "token" or "app", or with both "user" and "source"`)
	}
	if err == nil {
		reply(w, http.StatusOK, done)
	}
	return err
}

func (a *api) revokeSession(ctx context.Context, id string) (Revoked, error) {
	ended, err := a.endInAnyStore(func(m *Store) (bool, *refusal.Refusal) { return m.RevokeSession(ctx, id) })
	if !ended && err == nil {
		err = fail(http.StatusNotFound, "there is no such session: `caddy authgate sessions` lists the live ones")
	}
	return Revoked{What: "session"}, err
}

// endInAnyStore goes on past a store that fails: the session may be in another.
func (a *api) endInAnyStore(end func(*Store) (bool, *refusal.Refusal)) (ended bool, err error) {
	for _, m := range a.stores {
		ended, refused := end(m)
		if ended {
			return true, nil
		}
		if refused != nil {
			err = failure{refused.Status, refused.Cause}
		}
	}
	return false, err
}

// margin keeps a revocation past a token's end, in case the leeway grows.
const margin = 24 * time.Hour

func (a *api) revokeToken(ctx context.Context, raw string) (Revoked, error) {
	ended, err := a.endInAnyStore(func(m *Store) (bool, *refusal.Refusal) { return m.RevokeLeaked(ctx, raw) })
	if ended || err != nil {
		return Revoked{What: "token"}, err
	}
	if slices.ContainsFunc(a.gateways, func(g Gateway) bool { return g.Authn.Asks(raw) != nil }) {
		return a.revokeOpaque(ctx, raw)
	}
	sent, err := jwt.Parse(raw)
	if err != nil || sessions.IsAccess(sent) && slices.ContainsFunc(a.stores, func(m *Store) bool { return m.Issuer == sent.Issuer }) {
		return Revoked{}, fail(http.StatusNotFound, "this is no JWT of an issuer and no token of a live session: copy it whole, or if it is an API key, end it with `caddy authgate keys rotate --grace 0` or remove its hash")
	}
	// The chain of a token that has expired may live on, so time does not count.
	now := a.stores[0].Now()
	at := later(slices.MinFunc([]time.Time{now, sent.Expires.Add(-time.Second)}, time.Time.Compare), sent.NotBefore)
	var why, unsure *refusal.Refusal
	done, err := a.revokeChain(ctx, func(g Gateway) *chain {
		c, refused := g.Authn.Token(ctx, raw, at)
		if c == nil || c.JWT() == nil {
			refused = cmp.Or(refused, refusal.Invalid)
			if why = refusal.Clearer(why, refused); refused.Is(refusal.Unavailable) {
				unsure = refused
			}
			return nil
		}
		until := later(now, c.End()).Add(margin)
		if rotate := g.Authn.TokenOf(c).Block.Rotate; rotate != nil {
			until = until.Add(time.Duration(rotate.MaxSession))
		}
		return &chain{c.JWT().Chain, until, c.Source(), c.User()}
	})
	switch {
	case err != nil:
		return done, err
	case unsure != nil:
		// Whatever the others have done, that gateway may accept the token once it has keys.
		return done, fail(unsure.Status, "a gateway cannot check the token now, so try again or revoke its user: %s", unsure.Cause)
	case done.What != "":
		return done, nil
	}
	return done, fail(http.StatusNotFound, "no gateway accepts this token, so nothing was revoked: %s", why.Cause)
}

func later(a, b time.Time) time.Time { return slices.MaxFunc([]time.Time{a, b}, time.Time.Compare) }

// chain is what one gateway needs in its store's list.
type chain struct {
	id string
	// until is zero for good.
	until time.Time
	// source and user are for the audit log.
	source, user string
}

// revokeChain revokes in the store of each gateway for which needs has a chain.
// A store that fails does not spare the others.
func (a *api) revokeChain(ctx context.Context, needs func(Gateway) *chain) (done Revoked, err error) {
	var noted []*state.State
	for _, g := range a.gateways {
		e, m := needs(g), g.Store
		if e == nil {
			continue
		}
		if m == nil {
			done.Warning = partly
			continue
		}
		if fault := m.State.Revocations.RevokeChain(ctx, e.id, e.until); fault != nil {
			err = fault
			continue
		}
		if done.What = "token"; !slices.Contains(noted, m.State) {
			noted = append(noted, m.State)
			m.Events.Revoked(done.What, e.source, e.id, e.user)
		}
	}
	if err == nil && done.What == "" && done.Warning != "" {
		err = errNoStore
	}
	return done, err
}
