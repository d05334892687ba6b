package authn

import (
	"strings"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/credentials"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// Proof is the credential that a request was taken on.
type Proof struct {
	// Caller is nil if no credential is valid.
	Caller     *Caller
	Credential credentials.Credential
	// Failed is what was wrong with the credentials that came before.
	Failed *refusal.Refusal
	// Bare is set if the request itself has no credential, or has none left.
	Bare bool

	parts *Parts
}

// Identity returns the caller with all claims, which it decodes from the credential.
func (p *Proof) Identity() *identity.Identity {
	id := p.Caller.Unpack()
	id.Claims = p.Caller.wholeClaims(p.parts, p.Caller, p.Credential.Value)
	return &id
}

const placeholderPrefix = "http.auth.user."

// Placeholders provides the caller's {http.auth.user.*}.
func (p *Proof) Placeholders() func(name string) (any, bool) {
	c, parts, text := p.Caller, p.parts, p.Credential.Value
	return func(name string) (any, bool) {
		field, ours := strings.CutPrefix(name, placeholderPrefix)
		if !ours {
			return nil, false
		}
		return upstream.Placeholder(&c.Brief, field, func() claims.Set { return c.wholeClaims(parts, c, text) })
	}
}

// NoPlaceholders provides them for nobody, so they are empty.
func NoPlaceholders(name string) (any, bool) {
	field, ours := strings.CutPrefix(name, placeholderPrefix)
	if !ours {
		return nil, false
	}
	return upstream.Placeholder(new(identity.Brief), field, func() claims.Set { return "" })
}
