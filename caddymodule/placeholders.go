package caddymodule

import (
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/upstream"
)

const userVar = "authgate.user"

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
	if outer, ok := caddyhttp.GetVar(r.Context(), userVar).(*user); ok {
		outer.id = id
		return
	}
	u := &user{id}
	caddyhttp.SetVar(r.Context(), userVar, u)
	replacer.Map(u.placeholder)
}
