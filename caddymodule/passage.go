package caddymodule

import (
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/wire/credentials"
	"github.com/authgate/authgate/internal/wire/upstream"
)

const passageVar = "authgate.passage"

var nobody authz.Identity

// user provides {http.auth.user.*}, which are empty without an identity.
type user struct{ id *authz.Identity }

func (u *user) placeholder(name string) (any, bool) {
	field, ours := strings.CutPrefix(name, "http.auth.user.")
	if !ours {
		return nil, false
	}
	return upstream.Placeholder(u.id, field)
}

// passage is what the gateways on one request's way share.
type passage struct {
	user
	removed credentials.Removed
	trail   ratelimit.Trail
}

// setUser makes id the request's user. A replacer's first provider wins, so
// where gateways may be nested, an inner one has to change the outer's.
func setUser(r *http.Request, replacer *caddy.Replacer, id *authz.Identity, mayNest bool) {
	if id == nil {
		id = &nobody
	}
	if !mayNest {
		replacer.Map(func(name string) (any, bool) { return (&user{id}).placeholder(name) })
		return
	}
	if outer, ok := caddyhttp.GetVar(r.Context(), passageVar).(*passage); ok {
		outer.id = id
		return
	}
	p := &passage{user: user{id}}
	caddyhttp.SetVar(r.Context(), passageVar, p)
	replacer.Map(p.placeholder)
}
