package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/authgate/authgate/internal/issuers"
	"github.com/authgate/authgate/internal/jws"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/revocation"
	"github.com/authgate/authgate/internal/sessions"
	"github.com/authgate/authgate/internal/store"
)

// Revocation is the body of POST RevokePath: a session, a source's user, or a token.
type Revocation struct {
	Session string `json:"session,omitempty"`
	User    string `json:"user,omitempty"`
	Source  string `json:"source,omitempty"`
	Token   string `json:"token,omitempty"`
}

// Revoked is its answer.
type Revoked struct {
	// What is "session", "user" or "token".
	What string `json:"revoked"`
	// Warning is set if a gateway without a store will go on accepting it.
	Warning string `json:"warning,omitempty"`
}

const partly = "a gateway without a store accepts this source too, and still will: add `store file` to it"

func (a *api) revoke(w http.ResponseWriter, r *http.Request) error {
	var ask Revocation
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4*jws.MaxSize))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&ask) != nil {
		ask = Revocation{}
	}
	var (
		done Revoked
		err  error
	)
	switch {
	case ask.Session != "" && ask == Revocation{Session: ask.Session}:
		done, err = a.revokeSession(r.Context(), ask.Session)
	case ask.Token != "" && ask == Revocation{Token: ask.Token}:
		done, err = a.revokeToken(r.Context(), ask.Token)
	case ask.User != "" && ask.Source != "" && ask.Session+ask.Token == "":
		done, err = a.revokeUser(r.Context(), revocation.Subject{Source: ask.Source, User: ask.User})
	default:
		err = fail(http.StatusBadRequest, `send a JSON object with "session", or "token", or both "user" and "source"`)
	}
	if err == nil {
		reply(w, http.StatusOK, done)
	}
	return err
}

func (a *api) revokeSession(ctx context.Context, id string) (Revoked, error) {
	for _, m := range a.stores {
		if ended, refused := m.RevokeSession(ctx, id); ended || refused != nil {
			return Revoked{What: "session"}, failed(refused)
		}
	}
	return Revoked{}, fail(http.StatusNotFound, "there is no such session: `caddy authgate sessions` lists the live ones")
}

func (a *api) revokeUser(ctx context.Context, subject revocation.Subject) (Revoked, error) {
	done, err := a.revokeWhere(ctx, "user", func(g Gateway) (revocation.Subject, time.Time, bool) {
		isJWT := slices.ContainsFunc(g.Authn.Verifier.Blocks, func(b *issuers.Block) bool { return b.Name == subject.Source })
		return subject, time.Time{}, isJWT || g.Authn.Sessions != nil && g.Authn.Sessions.Apps[subject.Source] != nil
	})
	if err == nil && done.What == "" {
		err = fail(http.StatusNotFound, "no jwt or app is called %.64q: use a block's name, which for a jwt without one is default", subject.Source)
	}
	return done, err
}

// margin keeps a revocation past a token's end, in case the leeway grows.
const margin = 24 * time.Hour

func (a *api) revokeToken(ctx context.Context, raw string) (Revoked, error) {
	for _, m := range a.stores {
		if ended, refused := m.RevokeToken(ctx, raw); ended || refused != nil {
			return Revoked{What: "token"}, failed(refused)
		}
	}
	sent, err := jws.Parse(raw)
	if err != nil || sessions.IsAccess(sent) && slices.ContainsFunc(a.stores, func(m *sessions.Manager) bool { return m.Ring.Issuer == sent.Issuer }) {
		return Revoked{}, fail(http.StatusNotFound, "this is no live token: end a session with --session, and an API key by removing its hash from the config")
	}
	// The chain of a token that has expired may live on, so time does not count.
	now := a.stores[0].Now()
	at := slices.MinFunc([]time.Time{now, sent.Expires.Add(-time.Second)}, time.Time.Compare)
	at = slices.MaxFunc([]time.Time{at, sent.NotBefore}, time.Time.Compare)
	var why *refusal.Refusal
	done, err := a.revokeWhere(ctx, "token", func(g Gateway) (revocation.Subject, time.Time, bool) {
		c, refused := g.Authn.Token(ctx, raw, at)
		if c == nil || c.JWT == nil {
			why = refusal.Clearer(why, refused)
			return revocation.Subject{}, time.Time{}, false
		}
		until := slices.MaxFunc([]time.Time{now, c.End()}, time.Time.Compare).Add(margin)
		if rotate := c.JWT.Block.Rotate; rotate != nil {
			until = until.Add(time.Duration(rotate.MaxSession))
		}
		return revocation.Subject{Chain: c.JWT.Chain}, until, true
	})
	if err == nil && done.What == "" {
		err = fail(http.StatusNotFound, "no gateway accepts this token: %s", why.Cause)
	}
	return done, err
}

// revokeWhere revokes in the store of each gateway to which meant applies.
func (a *api) revokeWhere(ctx context.Context, what string, meant func(Gateway) (subject revocation.Subject, until time.Time, applies bool)) (done Revoked, err error) {
	for _, g := range a.gateways {
		subject, until, applies := meant(g)
		m := g.Authn.Sessions
		if !applies {
			continue
		}
		if m == nil {
			done.Warning = partly
			continue
		}
		ctx, cancel := store.Bounded(ctx)
		err := m.State.Revocations.Revoke(ctx, subject, until)
		if cancel(); err != nil {
			return done, err
		}
		m.Events.Revoked(what, subject.Source, subject.Chain, subject.User)
		done.What = what
	}
	if done.What == "" && done.Warning != "" {
		return done, errNoStore
	}
	return done, nil
}
