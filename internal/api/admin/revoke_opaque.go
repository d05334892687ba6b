package admin

import (
	"context"
	"net/http"
	"strings"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/verify/opaque"
)

// revokeOpaque asks the provider only to learn when the token ends, and to catch a bad
// copy. Without an answer, or if the token may be another provider's, it is revoked for good.
func (a *api) revokeOpaque(ctx context.Context, raw string) (Revoked, error) {
	now, endpoints := a.stores[0].Now(), map[opaque.Settings]bool{}
	for _, g := range a.gateways {
		switch _, why := g.Authn.Key(raw, now); {
		case why == nil || why.Is(refusal.KeyExpired):
			return Revoked{}, fail(http.StatusNotFound, "this is an API key: end it with `caddy authgate keys rotate --grace 0`, or remove its hash from the config")
		case !why.Is(refusal.Invalid):
			return Revoked{}, fail(http.StatusServiceUnavailable, "%s", why.Cause)
		}
		if p := g.Authn.Asks(raw); p != nil {
			endpoints[opaque.Settings{URL: p.Ask.URL, Issuer: p.Ask.Issuer}] = true
		}
	}
	why, confirmed := refusal.Invalid, false
	done, err := a.revokeChain(ctx, func(g Gateway) *chain {
		p := g.Authn.Asks(raw)
		if p == nil {
			return nil
		}
		revoked := &chain{id: authn.ChainOfOpaque(raw), source: p.Name}
		if len(endpoints) > 1 {
			return revoked
		}
		c, refused := g.Authn.Opaque(ctx, raw, now)
		switch {
		case c == nil && (refused.Status != http.StatusUnauthorized || refused.Is(refusal.NotYetValid)):
			return revoked
		case c == nil:
			why = refused
			return nil
		}
		if revoked.user, confirmed = c.User(), true; !c.End().IsZero() {
			revoked.until = c.End().Add(margin)
		}
		return revoked
	})
	if done.Unchecked = !confirmed; err == nil && done.What == "" {
		err = fail(http.StatusNotFound, "no gateway accepts this token, so nothing was revoked: %s", strings.Split(why.Cause, "; ")[0])
	}
	return done, err
}
