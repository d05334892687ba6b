package config

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/pathpattern"
)

// Login starts a session when the upstream's reply says that a password was
// right. Its paths are claim paths into that reply.
type Login struct {
	// App is whose session it is.
	App string `json:"app"`

	// User is the path of the user's id. Set this or UserHeader.
	User string `json:"user,omitempty"`

	// UserHeader is the response header that holds the user's id.
	UserHeader string `json:"user_header,omitempty"`

	// Success must hold too. A service that names the user when it reports a
	// failure with a 2xx needs it, or any password would do.
	Success *Success `json:"success,omitempty"`

	// Roles is the path of the user's roles.
	Roles string `json:"roles,omitempty"`

	// Claims are copied into the session's tokens.
	Claims []LoginClaim `json:"claims,omitempty"`
}

// Success is a field of a reply, and the text of its value.
type Success struct {
	Path  string `json:"path"`
	Value string `json:"value"`
}

// LoginClaim names a claim, and the path of its value in the reply.
type LoginClaim struct {
	Name string `json:"name"`
	Path string `json:"path"`
}

// methods is Methods with a login route's default.
func (r Route) methods() []string {
	if r.Login != nil {
		return orElse(r.Methods, http.MethodPost)
	}
	return r.Methods
}

func (g *Gateway) logsInTo(app string) bool {
	return slices.ContainsFunc(g.Routes, func(r Route) bool { return r.Login != nil && r.Login.App == app })
}

func (g *Gateway) validateLogin(route Route, paths []pathpattern.Pattern, at loaderr.Place) error {
	l := route.Login
	if l == nil {
		return nil
	}
	varies := func(s pathpattern.Segment) bool { return s.Param != "" }
	switch {
	case len(paths) != 1 || paths[0].Below || slices.ContainsFunc(paths[0].Segments, varies):
		return at.Errorf("a login route is one exact path, since any reply on it may start a session: write it without * and :name")
	case route.Public || route.Optional || route.Deny || route.narrows():
		return at.Errorf("a login route takes no credential, so public, optional, deny, enforce_jwt, allow and require do not go with it: remove them")
	case !slices.ContainsFunc(g.Apps, func(app App) bool { return app.Name == l.App }):
		return at.Errorf("there is no app of this name: add an app block, which may be empty")
	case count(l.User != "", l.UserHeader != "") != 1:
		return at.Errorf("say where the reply names the user: write one of `user <json path>` and `user_header <Header-Name>`")
	case l.UserHeader != "" && !httpguts.ValidHeaderFieldName(l.UserHeader):
		return at.Option("user_header").Errorf("write a header's name, such as X-User-Id")
	case describesAnyReply(headername.Fold(l.UserHeader)):
		return at.Option("user_header").Errorf("a failed login has this header too, and would start a session: name one that holds the user, such as X-User-Id")
	case l.Success != nil && validateValues([]string{l.Success.Path, l.Success.Value}) != nil:
		return at.Option("success").Errorf("write a path and a value, such as `success ok true`")
	}
	for i, claim := range l.Claims {
		err := validateValues([]string{claim.Name, claim.Path})
		if claims.Reserved(claim.Name) || slices.ContainsFunc(l.Claims[:i], func(other LoginClaim) bool { return other.Name == claim.Name }) {
			err = errors.New(claim.Name + " is registered, the gateway's own, or stands twice: choose another name")
		}
		if err != nil {
			return at.Item("claim", i, "").Wrap(err)
		}
	}
	return at.Wrap(validateValues([]string{cmp.Or(l.User, l.UserHeader), cmp.Or(l.Roles, "roles")}))
}

func describesAnyReply(header string) bool {
	usual := []string{"cache-control", "connection", "date", "etag", "expires", "last-modified", "location", "server", "set-cookie", "vary", "via", "x-powered-by", "x-request-id"}
	return strings.HasPrefix(header, "content-") || slices.Contains(usual, header)
}

func (g *Gateway) validateConnects(route Route) error {
	allowed := func(app App) bool { return len(app.Connect) > 0 && slices.Contains(route.Allow, app.Name) }
	if route.Connects && !slices.ContainsFunc(g.Apps, allowed) {
		return errors.New("no user could connect here: allow an app that has connect")
	}
	return nil
}
