package signing

import (
	"net/http"
	"net/textproto"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
)

// IdentitySigner makes the tokens of one gateway.
type IdentitySigner struct {
	ring     *Ring
	settings *config.IdentityToken
	header   string
}

// NewIdentitySigner prepares resolved settings.
func NewIdentitySigner(settings *config.IdentityToken, ring *Ring) *IdentitySigner {
	return &IdentitySigner{ring: ring, settings: settings, header: textproto.CanonicalMIMEHeaderKey(settings.Header)}
}

// IdentityMemo keeps a caller's token while it is fresh.
type IdentityMemo = atomic.Pointer[identityToken]

// identityToken is a header's value.
type identityToken struct {
	value      string
	freshUntil time.Time
}

// Set writes the token of a caller whose credential works until end, or for good
// if that is zero.
func (s *IdentitySigner) Set(r *http.Request, id *identity.Brief, end time.Time, memo *IdentityMemo, now time.Time) error {
	signed := memo.Load()
	if signed == nil || !now.Before(signed.freshUntil) {
		var err error
		if signed, err = s.sign(new(id.Unpack()), end, now); err != nil {
			return err
		}
		memo.Store(signed)
	}
	r.Header[s.header] = []string{signed.value}
	return nil
}

func (s *IdentitySigner) sign(id *identity.Identity, end, now time.Time) (*identityToken, error) {
	lifetime := time.Duration(s.settings.Lifetime)
	expires := now.Add(lifetime)
	if !end.IsZero() && end.Before(expires) {
		expires = end
	}
	var payload claims.Builder
	payload.String("iss", s.ring.Issuer)
	payload.String("aud", s.settings.Audience)
	payload.String("sub", id.User)
	payload.Time("iat", now)
	payload.Time("exp", expires)
	payload.String("method", id.Method)
	payload.String("source", id.Source)
	payload.String("client_user", id.ClientUser)
	payload.Strings("roles", id.Roles)
	payload.String("scope", strings.Join(id.Scopes, " "))
	token, err := s.ring.Signer.Sign("JWT", []byte(payload.Set()))
	if s.header == "Authorization" {
		token = "Bearer " + token
	}
	// Counted from iat, which is rounded down.
	return &identityToken{token, now.Truncate(time.Second).Add(lifetime / 2)}, err
}
