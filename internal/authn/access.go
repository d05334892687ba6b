package authn

import (
	"context"
	"time"
	"unsafe"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/jwt"
)

// accessToken is a token that the gateway has issued for an app.
type accessToken struct {
	*sessions.Access
	signer uint64
}

// Access returns nil for a caller with another credential than an app's token.
func (c *Caller) Access() *sessions.Access {
	if token, ok := c.verified.(*accessToken); ok {
		return token.Access
	}
	return nil
}

func verifyAccess(ctx context.Context, p *Parts, sent *jwt.Sent, now time.Time) (*Caller, *refusal.Refusal) {
	access, id, refused := p.Sessions.Verify(ctx, sent, now)
	if refused != nil {
		return nil, refused
	}
	return p.newCaller(&id, id.Claims.Keep(p.KeptClaims), &accessToken{access, sent.Signer()}), nil
}

func (*accessToken) Class() Class                         { return AsApp }
func (t *accessToken) Signer() uint64                     { return t.signer }
func (t *accessToken) holds(_ *Parts, now time.Time) bool { return t.Holds(now) }
func (t *accessToken) End() time.Time                     { return t.Expires }
func (t *accessToken) size() int                          { return int(unsafe.Sizeof(*t)) + t.Size() }

func (*accessToken) wholeClaims(_ *Parts, _ *Caller, text string) claims.Set {
	return jwt.ClaimsOf(text)
}

func (t *accessToken) checkRevoked(ctx context.Context, p *Parts, _ *Caller) *refusal.Refusal {
	return p.Sessions.Check(ctx, t.Access)
}
