package endpoints

import (
	"context"
	"net/http"
	"slices"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
)

var (
	errNoParent     = refusal.NotAccepted.Saying("The credential must be an app's access token.")
	errNotRevocable = invalid("Only the gateway's own access and refresh tokens can be revoked here.").As(http.StatusBadRequest, "unsupported_token_type")
)

func (s *Server) renewal(r *http.Request, f *fields) sessions.Renewal {
	return sessions.Renewal{RefreshToken: f.required("refresh_token"), Client: s.clientOf(r, f), ExpiresIn: f.seconds("expires_in")}
}

func (s *Server) renew(w http.ResponseWriter, r *http.Request, f *fields) *refusal.Refusal {
	ask := s.renewal(r, f)
	if ask.ClientUser = f.id("client_user_id"); f.refused != nil {
		return f.refused
	}
	tokens, refused := s.parts.Sessions.Renew(r.Context(), ask)
	return answer(w, tokens, refused)
}

func (s *Server) child(w http.ResponseWriter, r *http.Request, f *fields) *refusal.Refusal {
	var parent authn.Proof
	if refused := s.parts.Authn.IdentifyAnywhere(r, s.parts.Now(), &parent); refused != nil {
		return refused
	}
	if parent.Caller.Access() == nil {
		return errNoParent
	}
	ask := s.renewal(r, f)
	// A client that writes OAuth's word must not get more than it asked for.
	if ask.Scopes = f.words("scopes"); ask.Scopes == nil {
		ask.Scopes = f.words("scope")
	}
	if f.refused != nil {
		return f.refused
	}
	tokens, refused := s.parts.Sessions.Child(r.Context(), parent.Caller.Access(), slices.Collect(parent.Caller.Scopes), ask)
	return answer(w, tokens, refused)
}

// revoke answers 200 for a token that it does not know, as RFC 7009 has it.
func (s *Server) revoke(w http.ResponseWriter, r *http.Request, f *fields) *refusal.Refusal {
	token := f.required("token")
	if f.refused != nil {
		return f.refused
	}
	ended, refused := s.parts.Sessions.RevokeToken(r.Context(), token)
	if !ended && refused == nil {
		refused = s.checkDead(r.Context(), token)
	}
	return answer(w, struct{}{}, refused)
}

// checkDead refuses a token that goes on working, or may: a 200 would say that it is dead.
func (s *Server) checkDead(ctx context.Context, token string) *refusal.Refusal {
	now := s.parts.Now()
	switch c, why := s.parts.Authn.Token(ctx, token, now); {
	case c != nil && c.JWT() != nil, why != nil && why.Is(refusal.NotYetValid):
		return errNotRevocable
	case why != nil && why.Is(refusal.Unavailable):
		return why
	}
	switch _, why := s.parts.Authn.Key(token, now); {
	case why == nil:
		return errNotRevocable
	case why.Is(refusal.RateLimited):
		return why
	}
	switch c, why := s.parts.Authn.Opaque(ctx, token, now); {
	case c != nil, why.Is(refusal.NotYetValid):
		return errNotRevocable
	case why.Status != http.StatusUnauthorized:
		return why
	}
	return nil
}
