package endpoints

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
)

var (
	errNotRotating = refusal.NotAccepted.Saying("Only a JWT whose issuer has rotate, sent in a header, can be rotated.")
	errPointless   = refusal.Forbidden.Saying("A successor would not outlive this token.")
)

func (s *Server) verify(w http.ResponseWriter, r *http.Request) *refusal.Refusal {
	var proof authn.Proof
	now := s.parts.Now()
	if refused := s.parts.Authn.Identify(r, now, &proof); refused != nil {
		return refused
	}
	c := proof.Caller.Unpack()
	reply := struct {
		Method    string   `json:"method"`
		Source    string   `json:"source"`
		User      string   `json:"user,omitempty"`
		Roles     []string `json:"roles"`
		Scopes    []string `json:"scopes"`
		ExpiresIn *int64   `json:"expires_in,omitempty"`
	}{c.Method, c.Source, c.User, append([]string{}, c.Roles...), append([]string{}, c.Scopes...), nil}
	if !c.Expires.IsZero() {
		reply.ExpiresIn = new(secondsUntil(c.Expires, now))
	}
	return answer(w, reply, nil)
}

func secondsUntil(end, now time.Time) int64 { return max(0, end.Unix()-now.Unix()) }

func (s *Server) rotate(w http.ResponseWriter, r *http.Request) *refusal.Refusal {
	refusal.SkipBody(w, r) // the only POST without fields
	var proof authn.Proof
	now := s.parts.Now()
	if refused := s.parts.Authn.Identify(r, now, &proof); refused != nil {
		return refused
	}
	c := proof.Caller
	if c.JWT() == nil || c.JWT().Rotation == nil || !proof.Credential.From.TakesSuccessor(r) {
		return errNotRotating
	}
	successor, err := s.parts.Rotator.Rotate(r.Context(), new(s.parts.Authn.TokenOf(c)), proof.Credential.Value, c.JWT().Rotation, now)
	switch {
	case errors.Is(err, rotation.ErrSpent):
		return refusal.AlreadyRotated
	case errors.Is(err, rotation.ErrPointless):
		return errPointless
	case err != nil:
		return refusal.StoreFault(err)
	}
	return answer(w, sessions.Tokens{
		AccessToken: successor.Token, TokenType: "Bearer", ExpiresIn: secondsUntil(successor.Expires, now), Scope: strings.Join(slices.Collect(c.Scopes), " "),
	}, nil)
}
