package endpoints

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
)

const (
	grantClient   = "client_credentials"
	grantRefresh  = "refresh_token"
	grantExchange = "urn:ietf:params:oauth:grant-type:token-exchange"

	tokenTypePrefix = "urn:ietf:params:oauth:token-type:"
	accessTokenType = tokenTypePrefix + "access_token"
)

var jwtTypes = []string{accessTokenType, tokenTypePrefix + "jwt", tokenTypePrefix + "id_token"}

// The errors of RFC 6749 and RFC 8693, beside invalid_request.
var (
	errInvalidClient = refusal.Invalid.Saying("The client id or its secret is not valid.").
				As(http.StatusUnauthorized, "invalid_client").Challenging(`Basic realm="authgate"`)
	errUnauthorizedClient = invalid("This app exchanges no tokens.").As(http.StatusBadRequest, "unauthorized_client")
	errGrantType          = invalid("The grant_type is not supported.").As(http.StatusBadRequest, "unsupported_grant_type")
	errInvalidScope       = sessions.ErrScope.As(http.StatusBadRequest, "invalid_scope")
	errInvalidTarget      = invalid("The audience or resource must be the app itself, or a resource of this gateway.").As(http.StatusBadRequest, "invalid_target")
)

const codeInvalidGrant = "invalid_grant"

// inOAuth gives the refusal of a grant the code that OAuth has for it.
func inOAuth(refused *refusal.Refusal, code string) *refusal.Refusal {
	switch {
	case refused == sessions.ErrScope:
		return errInvalidScope
	case refused != nil && (refused.Status == http.StatusUnauthorized || refused.Status == http.StatusNotAcceptable):
		return refused.As(http.StatusBadRequest, code)
	}
	return refused
}

// oauthClient is the app that a request names. secret is nil for a public client.
type oauthClient struct {
	app    *config.App
	secret *authn.Caller
}

func (s *Server) oauthToken(w http.ResponseWriter, r *http.Request, f *fields) *refusal.Refusal {
	grantType := f.required("grant_type")
	client, refused := s.oauthClientOf(r, f)
	if refused == errInvalidClient && grantType == grantRefresh {
		refused = cmp.Or(s.parts.Sessions.CheckSuspended(r.Context(), f.text("refresh_token")), refused)
	}
	if refused := cmp.Or(f.refused, refused); refused != nil {
		return refused
	}
	grant := sessions.Grant{App: client.app, Client: s.clientOf(r, f), ExpiresIn: f.seconds("expires_in")}
	if f.text("scope") != "" {
		grant.Scopes = f.words("scope")
	}
	switch {
	case f.refused != nil:
		return f.refused
	case grantType == grantRefresh:
		return s.oauthRefresh(w, r, f, grant)
	case grantType == grantExchange && client.app != nil:
		return s.exchange(w, r, f, grant)
	case grantType == grantClient && client.secret != nil:
		if refused := s.checkTarget(f, client.app); refused != nil {
			return refused
		}
		grant.Kind, grant.OneToken, grant.Secret = sessions.ClientCredentials, true, &client.secret.Key().Hash
		tokens, refused := s.parts.Sessions.Start(r.Context(), grant)
		return answer(w, tokens, inOAuth(refused, codeInvalidGrant))
	case grantType == grantExchange || grantType == grantClient:
		return errInvalidClient
	}
	return errGrantType
}

// checkTarget is RFC 8707. Clients add a slash to a URL without a path, or drop one.
func (s *Server) checkTarget(f *fields, app *config.App) *refusal.Refusal {
	for _, target := range append(f.list("audience"), f.list("resource")...) {
		isTarget := func(r config.Resource) bool { return strings.TrimSuffix(r.URL, "/") == strings.TrimSuffix(target, "/") }
		if target != "" && target != app.Name && !slices.ContainsFunc(s.resources, isTarget) {
			return errInvalidTarget
		}
	}
	return f.refused
}

func (s *Server) oauthClientOf(r *http.Request, f *fields) (client oauthClient, refused *refusal.Refusal) {
	id, secret := f.text("client_id"), f.text("client_secret")
	secrets := []string{secret}
	if len(r.Header["Authorization"]) > 1 {
		return client, invalid("The Authorization header stands twice.")
	}
	if scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Basic") {
		user, password, readable := r.BasicAuth()
		user, err := url.QueryUnescape(user)
		if !readable || err != nil {
			return client, errInvalidClient
		}
		if secret != "" || id != "" && id != user {
			return client, invalid("The client is named both in the header and in the body: use one.")
		}
		// RFC 6749 form-encodes both parts; curl and others send them as they are.
		decoded, err := url.QueryUnescape(password)
		if id, secret, secrets = user, password, []string{password}; err == nil && decoded != password {
			secrets = []string{decoded, password}
		}
	}
	if id == "" && secret == "" {
		return client, nil
	}
	if client.app = s.parts.Sessions.App(id); client.app == nil || sessions.CheckApp(client.app, s.parts.Now()) != nil {
		return client, errInvalidClient
	}
	if secret == "" {
		return client, nil
	}
	for _, secret := range secrets {
		if client.secret, refused = s.secretOf(client.app, secret); refused == nil || refused.Is(refusal.RateLimited) {
			return client, refused
		}
	}
	return client, errInvalidClient
}

// secretOf checks that key is the secret of this very app.
func (s *Server) secretOf(app *config.App, key string) (*authn.Caller, *refusal.Refusal) {
	c, refused := s.parts.Authn.Key(key, s.parts.Now())
	if refused == nil && c.Source() != names.SecretOf(app.Name) {
		return nil, errNotSecret
	}
	return c, refused
}

func (s *Server) oauthRefresh(w http.ResponseWriter, r *http.Request, f *fields, grant sessions.Grant) *refusal.Refusal {
	ask := s.renewal(r, f)
	if ask.Scopes = grant.Scopes; grant.App != nil {
		ask.App = grant.App.Name
	}
	if f.refused != nil {
		return f.refused
	}
	tokens, refused := s.parts.Sessions.Renew(r.Context(), ask)
	return answer(w, tokens, inOAuth(refused, codeInvalidGrant))
}

// exchange is RFC 8693, which calls a bad subject token an invalid request.
func (s *Server) exchange(w http.ResponseWriter, r *http.Request, f *fields, grant sessions.Grant) *refusal.Refusal {
	subject := f.required("subject_token")
	if !slices.Contains(jwtTypes, f.required("subject_token_type")) {
		f.fail("subject_token_type", "must name a JWT, an access token or an ID token")
	}
	if wanted := f.text("requested_token_type"); wanted != "" && wanted != accessTokenType {
		f.fail("requested_token_type", "can only name an access token")
	}
	if f.text("actor_token") != "" {
		f.fail("actor_token", "is not supported")
	}
	otherTarget := s.checkTarget(f, grant.App)
	switch {
	case f.refused != nil:
		return f.refused
	case len(grant.App.Exchange) == 0:
		return errUnauthorizedClient
	case otherTarget != nil:
		return otherTarget
	}
	c, refused := s.parts.Authn.Token(r.Context(), subject, s.parts.Now())
	switch {
	case refused != nil:
		return inOAuth(refused, refusal.InvalidRequest.Code)
	case c.JWT() == nil || !slices.Contains(grant.App.Exchange, c.Source()):
		return invalid("This app does not exchange tokens of that issuer.")
	case c.JWT().Rotated:
		return invalid("A rotated token cannot be exchanged.")
	case c.User() == "":
		return invalid("The subject token names no user.")
	}
	grant.Kind, grant.User, grant.Roles = sessions.Exchange, c.Source()+":"+c.User(), slices.Collect(c.Roles)
	grant.Ends, grant.Origin = c.Expires(), new(c.JWT().OriginOf(c.Source(), c.User()))
	tokens, refused := s.parts.Sessions.Start(r.Context(), grant)
	return answer(w, struct {
		sessions.Tokens
		IssuedType string `json:"issued_token_type"`
	}{tokens, accessTokenType}, inOAuth(refused, refusal.InvalidRequest.Code))
}
