package caddymodule

import (
	"net/http"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/policy/site"
	"github.com/authgate/authgate/internal/wire/credentials"
)

const passageVar = "authgate.passage"

// passage is what the gateways on one request's way share.
type passage struct {
	user    site.User
	removed credentials.Removed
	trail   ratelimit.Trail
}

// setUser provides {http.auth.user.*}. A replacer's first provider wins, so
// where gateways may be nested, an inner one has to change the outer's.
func setUser(r *http.Request, user site.User, mayNest bool) {
	if user == nil {
		user = authn.NoPlaceholders
	}
	if !mayNest {
		replacerOf(r).Map(user)
		return
	}
	if outer, ok := caddyhttp.GetVar(r.Context(), passageVar).(*passage); ok {
		outer.user = user
		return
	}
	p := &passage{user: user}
	caddyhttp.SetVar(r.Context(), passageVar, p)
	replacerOf(r).Map(func(name string) (any, bool) { return p.user(name) })
}
