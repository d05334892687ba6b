package authn

import (
	"context"
	"errors"
	"time"
	"unsafe"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/jwt"
)

var errNotOurs = refusal.Invalid.Because("the token names the gateway as its issuer, and is no access token or successor from one of its signing keys; get a new one")

// verifyToken is the kind of all JWTs: those of outside issuers, and the gateway's own.
func verifyToken(ctx context.Context, p *Parts, c *candidate, now time.Time) (*Caller, *refusal.Refusal) {
	var signer uint64
	if c.known != nil {
		signer = c.known.verified.(interface{ Signer() uint64 }).Signer()
	}
	sent, err := p.Verifier.Parse(c.text, signer, now)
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
	case !p.Verifier.IsOwn(sent):
		return p.callerOf(p.Verifier.Verify(ctx, sent, now))
	case !p.Verifier.SignedByGateway(sent):
	case sessions.IsAccess(sent):
		return verifyAccess(ctx, p, sent, now)
	case jwt.IsSuccessor(sent):
		return p.callerOf(p.Verifier.VerifySuccessor(sent, now))
	}
	return nil, errNotOurs
}

// JWT is a token of an outside issuer, or a successor of one.
type JWT struct {
	outside
	jwt.Receipt
	// Rotation is set if the token's block rotates.
	Rotation *rotation.Memo
}

// JWT returns nil for a caller with another credential.
func (c *Caller) JWT() *JWT {
	token, _ := c.verified.(*JWT)
	return token
}

// TokenOf returns the JWT of a caller who has one, without roles, scopes and claims.
func (a *Authenticator) TokenOf(c *Caller) jwt.Token {
	receipt := &c.JWT().Receipt
	return jwt.Token{Identity: identity.Identity{Source: c.Source(), User: c.User(), Expires: c.Expires()}, Block: a.parts.Verifier.BlockOf(receipt), Receipt: *receipt}
}

func (p *Parts) callerOf(token *jwt.Token, refused *refusal.Refusal) (*Caller, *refusal.Refusal) {
	if refused != nil {
		return nil, refused
	}
	kept := &JWT{Receipt: token.Receipt}
	if token.Block.Rotate != nil {
		kept.Rotation = new(rotation.Memo)
	}
	return p.newCaller(&token.Identity, token.Claims.Keep(p.KeptClaims), kept), nil
}

// Class is [AsJWT].
func (*JWT) Class() Class { return AsJWT }

// End is the moment from which the token is refused.
func (t *JWT) End() time.Time { return t.Until() }

func (t *JWT) holds(p *Parts, now time.Time) bool { return p.Verifier.Holds(&t.Receipt, now) }
func (t *JWT) size() int                          { return int(unsafe.Sizeof(*t)) + t.Size() }

func (t *JWT) wholeClaims(p *Parts, _ *Caller, text string) claims.Set {
	return p.Verifier.Claims(&t.Receipt, text)
}

func (t *JWT) checkRevoked(_ context.Context, p *Parts, c *Caller) *refusal.Refusal {
	if t.isCleared(p) {
		return nil
	}
	return t.clear(p, t.OriginOf(c.Source(), c.User()), p.Verifier.BlockOf(&t.Receipt).Issuers)
}
