package authz

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// passage is the context of a request that Middleware has judged.
type passage struct {
	context.Context
	// proof has no caller unless one was let in. id is decoded from it when first asked for.
	proof   authn.Proof
	decode  sync.Once
	id      *Identity
	removed credentials.Removed
	// trail is nil until the request has met a limit.
	trail *ratelimit.Trail
}

type passageKey struct{}

func (p *passage) Value(key any) any {
	if key == (passageKey{}) {
		return p
	}
	return p.Context.Value(key)
}

// Middleware puts the gateway before next.
func (g *Gateway) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d := g.Decide(r)
		p := &passage{Context: r.Context()}
		if d.identified() {
			p.proof = d.proof
		}
		if outer, ok := r.Context().Value(passageKey{}).(*passage); ok {
			p.removed.Inherit(&outer.removed)
			p.trail = outer.trail
		}
		if p.trail == nil && d.limits != nil {
			p.trail = &d.limits.alone
		}
		// Middleware must leave its caller's request as it is.
		r = r.WithContext(p)
		r.Header = r.Header.Clone()
		if r.URL.RawQuery != "" && g.sources.InQuery() || d.pins != nil {
			r.URL = new(*r.URL)
		}
		if refused, ok := errors.AsType[*refusal.Refusal](g.Serve(w, r, &d, infallible{next})); ok {
			refused.Answer(w, r)
		}
	})
}

// IdentityFrom returns the caller of a request that Middleware let in, or nil
// if it passed without a credential.
func IdentityFrom(ctx context.Context) *Identity {
	if p, ok := ctx.Value(passageKey{}).(*passage); ok && p.proof.Caller != nil {
		p.decode.Do(func() { p.id = p.proof.Identity() })
		return p.id
	}
	return nil
}

func removedInMiddleware(r *http.Request) *credentials.Removed {
	if p, ok := r.Context().Value(passageKey{}).(*passage); ok {
		return &p.removed
	}
	return nil
}

type infallible struct{ next http.Handler }

func (h infallible) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	h.next.ServeHTTP(w, r)
	return nil
}
