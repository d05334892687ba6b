package authn

import (
	"context"
	"encoding/base64"
	"net/url"
	"slices"
	"strings"
	"time"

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

// opaqueTokens is the kind of tokens that only their provider can read.
type opaqueTokens struct{ *Parts }

// Opaque is a token that its provider has called active.
type Opaque struct {
	outside
	id      identity.Identity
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
func (k *opaqueTokens) providerOf(text string) (*Provider, *refusal.Refusal) {
	at := slices.IndexFunc(k.Providers, func(p Provider) bool { return strings.HasPrefix(text, p.Introspect.Prefix) })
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
	case sessions.HasRefreshTrace(plain), slices.Contains(k.PublicTokens, strings.Trim(plain, `"'`)):
		return nil, refusal.Invalid.Because(notAsked + "it is a refresh token or a public token of the gateway; get an access token with it")
	}
	return &k.Providers[at], nil
}

func (k *opaqueTokens) verify(ctx context.Context, sent candidate, _ time.Time) (*Caller, *refusal.Refusal) {
	if sent.claimed {
		return nil, errNotMine
	}
	p, refused := k.providerOf(sent.text)
	if refused != nil {
		return nil, refused
	}
	reply, err := p.Client.Ask(ctx, sent.text, sent.digest, sent.known != nil)
	switch {
	case err != nil:
		return nil, refusal.Unavailable.Because("the provider of jwt %s cannot be asked about the token: %v; mend that, and try again", p.Name, err)
	case reply.Claims == "":
		return nil, refusal.Invalid.Because("the provider of jwt %s says that the token is not active; get a new one, or let the client of introspect see this one", p.Name)
	}
	both := &struct {
		caller Caller
		token  Opaque
	}{token: Opaque{outside: outside{parts: k.Parts}, until: reply.Until}}
	t := &both.token
	// The call has taken time.
	if t.id, t.origin, refused = p.CheckReply(reply.Claims, k.Now()); refused != nil {
		return nil, refused
	}
	if t.origin.Chain, t.issuers = ChainOfOpaque(sent.text), p.Issuers; !t.id.Expires.IsZero() && t.id.Expires.Before(t.until) {
		t.until = t.id.Expires
	}
	both.caller = Caller{Identity: &t.id, verified: t}
	return &both.caller, nil
}

// Class is [AsJWT].
func (*Opaque) Class() Class { return AsJWT }

func (t *Opaque) holds(now time.Time) bool { return now.Before(t.until) }
func (*Opaque) size() int                  { return 128 }

// End is when the token expires, or zero.
func (t *Opaque) End() time.Time { return t.id.Expires }

func (t *Opaque) checkRevoked(context.Context) *refusal.Refusal {
	if t.isCleared() {
		return nil
	}
	return t.clear(t.origin, t.issuers)
}

// Asks returns the provider that would be asked about a text which is no API key, or nil.
func (a *Authenticator) Asks(text string) *Provider {
	p, _ := a.opaque.providerOf(text)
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
	return a.check(ctx, a.opaque, text, now)
}
