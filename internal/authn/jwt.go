package authn

import (
	"context"
	"errors"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/jwt"
)

var errNotOurs = refusal.Invalid.Because("the token names the gateway as its issuer, and is no access token or successor from one of its signing keys; get a new one")

// tokens is the kind of all JWTs: those of outside issuers, and the gateway's own.
type tokens struct{ *Parts }

func (k *tokens) verify(ctx context.Context, c candidate, now time.Time) (*Caller, *refusal.Refusal) {
	sent, err := k.Verifier.Parse(c.text, c.digest, now)
	switch fault, isWhole := errors.AsType[jwt.Fault](err); {
	case errors.Is(err, jwt.ErrNotAToken):
		return nil, errNotMine
	case isWhole:
		return nil, refusal.Invalid.Because("%v", fault)
	case err != nil:
		return nil, refusal.Invalid.Because("the token is malformed: %v; copy it whole, or get a new one", err)
	case sent.IsMessage():
		return nil, refusal.Invalid.Because("the token's typ is %.40q, which is a message and no credential; send an access token", sent.Type)
	// Not even a block that takes any issuer may speak for the gateway.
	case !k.Verifier.IsOwn(sent):
		return k.caller(k.Verifier.Verify(ctx, sent, now))
	case !k.Verifier.SignedByGateway(sent):
	case sessions.IsAccess(sent):
		return verifyAccess(ctx, k.Sessions, sent, now)
	case jwt.IsSuccessor(sent):
		return k.caller(k.Verifier.VerifySuccessor(sent, now))
	}
	return nil, errNotOurs
}

// JWT is a token of an outside issuer, or a successor of one.
type JWT struct {
	jwt.Token
	// Rotation is set if the token's block rotates.
	Rotation *rotation.Memo

	outside
}

// JWT returns nil for a caller with another credential.
func (c *Caller) JWT() *JWT {
	token, _ := c.verified.(*JWT)
	return token
}

func (k *tokens) caller(token *jwt.Token, refused *refusal.Refusal) (*Caller, *refusal.Refusal) {
	if refused != nil {
		return nil, refused
	}
	// A request waits for memory at each object that it touches, so these are one.
	both := &struct {
		caller Caller
		token  JWT
	}{token: JWT{Token: *token, outside: outside{parts: k.Parts}}}
	if token.Block.Rotate != nil {
		both.token.Rotation = new(rotation.Memo)
	}
	both.caller = Caller{Identity: &both.token.Identity, verified: &both.token}
	return &both.caller, nil
}

// Class is [AsJWT].
func (*JWT) Class() Class { return AsJWT }

func (t *JWT) holds(now time.Time) bool { return t.Holds(now) }

// End is the moment from which the token is refused.
func (t *JWT) End() time.Time { return t.Until() }

func (t *JWT) size() int {
	if t.Rotation == nil {
		return 0
	}
	return 2*len(t.Claims) + 512 // its successor
}

func (t *JWT) checkRevoked(context.Context) *refusal.Refusal {
	if t.isCleared() {
		return nil
	}
	return t.clear(t.Origin(), t.Block.Issuers)
}
