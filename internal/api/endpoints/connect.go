package endpoints

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/sessions"
)

const (
	sessionTokenLifetime = time.Hour
	idTokenLifetime      = 24 * time.Hour
	// maxClientUserID leaves room in a token for the rest.
	maxClientUserID = 8 << 10
	maxEmail        = 1 << 10
)

var (
	errTokenType     = invalid("The field type must be session or id.").Coded("INVALID_TOKEN_TYPE")
	errClientID      = refusal.Invalid.Saying("There is no app with this client_id.").Coded("INVALID_CLIENT_ID")
	errClientSecret  = refusal.Invalid.Saying("The client_secret is wrong or missing.").Coded("INVALID_CLIENT_ID_OR_SECRET")
	errNoConnect     = refusal.Forbidden.Saying("This app has no connect.").Coded("CLIENT_TOKEN_GENERATION_NOT_ALLOWED")
	errNoSessionType = refusal.Forbidden.Saying("This app gets no session tokens.").Coded("SESSION_TOKEN_GENERATION_NOT_ALLOWED")
	errHasConnected  = errNoSessionType.Saying("This user has connected: ask for the type id.")
	errNoIDType      = refusal.Forbidden.Saying("This app gets no id tokens.").Coded("ID_TOKEN_GENERATION_NOT_ALLOWED")
	errNotConnected  = refusal.NotFound.Saying("This user is unknown or has not connected: ask for the type session.").Coded("UNKNOWN_CLIENT_USER_ID")
	errAppExpired    = refusal.Forbidden.Saying("The app has expired.").Coded("NOT_AUTHORIZED")
	errFromBrowser   = errAppExpired.Saying("The request has an Origin, and a secret must not be in a browser: call from your backend.")
)

func (s *Server) connectToken(w http.ResponseWriter, r *http.Request, f *fields) *refusal.Refusal {
	tokenType := f.text("type")
	switch {
	case len(r.Header["Origin"]) > 0:
		return errFromBrowser
	case tokenType != names.ConnectSession && tokenType != names.ConnectID:
		return errTokenType
	}
	app, refused := s.connectApp(f, tokenType)
	if refused != nil {
		return refused
	}
	grant := sessions.Grant{Kind: sessions.Connect, App: app, Client: s.clientOf(r, f)}
	nameClient(&grant.Client, f)
	clientUserID, email := f.required("client_user_id"), f.text("client_user_email")
	if len(claims.Quote(clientUserID)) > maxClientUserID {
		f.fail("client_user_id", "may have 8 KiB at most, as JSON")
	}
	// A user who is stored with more than a token holds could never get one.
	if len(claims.Quote(email)) > maxEmail {
		f.fail("client_user_email", "may have 1 KiB at most, as JSON")
	}
	if refused := cmp.Or(f.refused, sessions.CheckGrant(app, grant.Client, s.parts.Now())); refused != nil {
		return refused
	}
	forNewUser := tokenType == names.ConnectSession
	if !forNewUser {
		email = "" // creates nobody
	}
	user, err := connect.Find(r.Context(), s.parts.Store, app.Name, clientUserID, email)
	switch {
	case err != nil && !errors.Is(err, connect.ErrUnknown):
		return refusal.StoreFault(err)
	case forNewUser && err != nil:
		return invalid("The field client_user_email is required for a new user.")
	case forNewUser && user.Connected:
		return errHasConnected
	case !forNewUser && !user.Connected:
		return errNotConnected
	}
	grant.User, grant.Claims = user.HumanID, user.Claims(clientUserID)
	if forNewUser {
		return s.answerSessionToken(w, r, grant)
	}
	return s.answerIDToken(w, r, grant)
}

// connectApp tells of an app's settings only once its secret has been shown.
func (s *Server) connectApp(f *fields, tokenType string) (*config.App, *refusal.Refusal) {
	app, secret := s.parts.Sessions.App(f.text("client_id")), f.text("client_secret")
	if f.refused != nil {
		return nil, f.refused
	}
	if app == nil {
		return nil, errClientID
	}
	switch _, refused := s.secretOf(app, secret); {
	case refused == nil:
	case refused.Is(refusal.RateLimited):
		return nil, refused
	case refused.Is(refusal.KeyExpired) && sessions.CheckApp(app, s.parts.Now()) != nil:
		return nil, errAppExpired
	default:
		return nil, errClientSecret
	}
	switch {
	case len(app.Connect) == 0:
		return nil, errNoConnect
	case slices.Contains(app.Connect, tokenType):
		return app, nil
	case tokenType == names.ConnectSession:
		return nil, errNoSessionType
	}
	return nil, errNoIDType
}

func (s *Server) answerSessionToken(w http.ResponseWriter, r *http.Request, grant sessions.Grant) *refusal.Refusal {
	grant.ExpiresIn, grant.OneToken = sessionTokenLifetime, true
	tokens, refused := s.parts.Sessions.Start(r.Context(), grant)
	return answer(w, struct {
		Token     string `json:"session_token"`
		HumanID   string `json:"human_id"`
		ExpiresIn int64  `json:"expires_in"`
	}{tokens.AccessToken, grant.User, tokens.ExpiresIn}, refused)
}

func (s *Server) answerIDToken(w http.ResponseWriter, r *http.Request, grant sessions.Grant) *refusal.Refusal {
	grant.ExpiresIn = idTokenLifetime
	tokens, refused := s.parts.Sessions.Start(r.Context(), grant)
	return answer(w, struct {
		Type      string `json:"token_type"`
		Token     string `json:"id_token"`
		Refresh   string `json:"id_refresh_token"`
		ExpiresIn int64  `json:"id_token_expires_in"`
	}{tokens.TokenType, tokens.AccessToken, tokens.RefreshToken, tokens.ExpiresIn}, refused)
}
