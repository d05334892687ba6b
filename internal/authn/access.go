package authn

import (
	"context"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/jwt"
)

// accessToken is a token that the gateway has issued for an app.
type accessToken struct {
	*sessions.Access
	manager *sessions.Manager
}

// Access returns nil for a caller with another credential than an app's token.
func (c *Caller) Access() *sessions.Access {
	if token, ok := c.verified.(*accessToken); ok {
		return token.Access
	}
	return nil
}

func verifyAccess(ctx context.Context, m *sessions.Manager, sent *jwt.Sent, now time.Time) (*Caller, *refusal.Refusal) {
	access, refused := m.Verify(ctx, sent, now)
	if refused != nil {
		return nil, refused
	}
	return &Caller{Identity: &access.Identity, verified: &accessToken{access, m}}, nil
}

func (*accessToken) Class() Class               { return AsApp }
func (t *accessToken) holds(now time.Time) bool { return t.Holds(now) }
func (t *accessToken) End() time.Time           { return t.Expires }
func (t *accessToken) size() int                { return t.Size() }

func (t *accessToken) checkRevoked(ctx context.Context) *refusal.Refusal {
	return t.manager.Check(ctx, t.Access)
}
