package authz

import (
	"context"
	"errors"
	"net/http"

	"github.com/authgate/authgate/internal/refusal"
)

type identityKey struct{}

// Middleware puts the gateway before next.
func (g *Gateway) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d := g.Decide(r)
		// Middleware must leave its caller's request as it is.
		r = r.WithContext(context.WithValue(r.Context(), identityKey{}, d.Identity()))
		r.Header = r.Header.Clone()
		if refused, ok := errors.AsType[*refusal.Refusal](g.Serve(w, r, &d, infallible{next})); ok {
			refused.Write(w)
		}
	})
}

// IdentityFrom returns the caller of a request that Middleware let in, or nil
// if it passed without a credential.
func IdentityFrom(ctx context.Context) *Identity {
	id, _ := ctx.Value(identityKey{}).(*Identity)
	return id
}

type infallible struct{ next http.Handler }

func (h infallible) ServeHTTP(w http.ResponseWriter, r *http.Request) error {
	h.next.ServeHTTP(w, r)
	return nil
}
