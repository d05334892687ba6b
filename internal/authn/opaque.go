package authn

import (
	"context"
	"encoding/base64"
	"net/url"
	"slices"
	"strings"
	"time"
	"unsafe"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/verify/jwt"
	"github.com/authgate/authgate/internal/verify/opaque"
)

// Provider is a jwt block with introspect.
type Provider struct {
	*jwt.Trust
	Client *opaque.Client
}

// Opaque is a token that its provider has called active.
type Opaque struct {
	outside
	expires time.Time
	origin  identity.Origin
	issuers []string
	// until is when the provider is asked again.
	until time.Time
}

// Opaque returns nil for a caller with another credential.
func (c *Caller) Opaque() *Opaque {
	token, _ := c.verified.(*Opaque)
	return token
}

// ChainOfOpaque is what revocations know an opaque token by. It is part of the stored format.
func ChainOfOpaque(token string) string {
	sum := digestOf(token)
	return base64.RawURLEncoding.EncodeToString(sum[:18])
}

const notAsked = "the credential is not a valid JWT, matches no API key, and no provider was asked, since "

// providerOf refuses a text that no provider may see.
func (p *Parts) providerOf(text string) (*Provider, *refusal.Refusal) {
	at := slices.IndexFunc(p.Providers, func(one Provider) bool { return strings.HasPrefix(text, one.Introspect.Prefix) })
	// In a cookie, a quote or the space after Bearer is often escaped.
	plain, err := url.PathUnescape(text)
	if err != nil {
		plain = text
	}
	switch {
	case strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' }), keyhash.HasTrace(plain):
		return nil, errNotMine // what the keys have said of it fits
	case at < 0:
		return nil, refusal.Invalid.Because(notAsked + "it begins with no prefix of an introspect; send the token whole, or correct the prefix")
	case jwt.HasTrace(plain):
		return nil, refusal.Invalid.Because(notAsked + "it holds an encrypted, quoted or cut JWT; send a signed JWT whole, or an opaque token")
	case sessions.HasRefreshTrace(plain), slices.Contains(p.PublicTokens, strings.Trim(plain, `"'`)):
		return nil, refusal.Invalid.Because(notAsked + "it is a refresh token or a public token of the gateway; get an access token with it")
	}
	return &p.Providers[at], nil
}

// verifyOpaque is the kind of tokens that only their provider can read.
func verifyOpaque(ctx context.Context, p *Parts, sent *candidate, _ time.Time) (*Caller, *refusal.Refusal) {
	if sent.claimed || p.Providers == nil {
		return nil, errNotMine
	}
	block, refused := p.providerOf(sent.text)
	if refused != nil {
		return nil, refused
	}
	reply, err := block.Client.Ask(ctx, sent.text, sent.digest, sent.known != nil)
	switch {
	case err != nil:
		return nil, refusal.Unavailable.Because("the provider of jwt %s cannot be asked about the token: %v; mend that, and try again", block.Name, err)
	case reply.Claims == "":
		return nil, refusal.Invalid.Because("the provider of jwt %s says that the token is not active; get a new one, or let the client of introspect see this one", block.Name)
	}
	id, origin, refused := block.CheckReply(reply.Claims, p.Now()) // the call has taken time
	if refused != nil {
		return nil, refused
	}
	t := &Opaque{expires: id.Expires, origin: origin, issuers: block.Issuers, until: reply.Until}
	if t.origin.Chain, t.origin.User = ChainOfOpaque(sent.text), strings.Clone(id.User); !t.expires.IsZero() && t.expires.Before(t.until) {
		t.until = t.expires
	}
	// No request could bring these claims again, so all are kept.
	return p.newCaller(&id, id.Claims, t), nil
}

// Class is [AsJWT].
func (*Opaque) Class() Class { return AsJWT }

// End is when the token expires, or zero.
func (t *Opaque) End() time.Time { return t.expires }

func (t *Opaque) holds(_ *Parts, now time.Time) bool { return now.Before(t.until) }
func (t *Opaque) size() int                          { return int(unsafe.Sizeof(*t)) + len(t.origin.Chain) + len(t.origin.User) }

func (*Opaque) wholeClaims(_ *Parts, c *Caller, _ string) claims.Set { return c.Claims() }

func (t *Opaque) checkRevoked(_ context.Context, p *Parts, _ *Caller) *refusal.Refusal {
	if t.isCleared(p) {
		return nil
	}
	return t.clear(p, t.origin, t.issuers)
}

// Asks returns the provider that would be asked about a text which is no API key, or nil.
func (a *Authenticator) Asks(text string) *Provider {
	p, _ := a.parts.providerOf(text)
	return p
}

// Opaque checks a token that came in a body, unless it is a JWT or an API key.
func (a *Authenticator) Opaque(ctx context.Context, text string, now time.Time) (*Caller, *refusal.Refusal) {
	if a.Asks(text) == nil {
		return nil, errNoKey
	}
	switch _, why := a.Key(text, now); {
	case why == errBusy:
		return nil, why
	case why != errNoKey:
		return nil, errNoKey
	}
	return a.check(ctx, rankOpaque, text, now)
}
