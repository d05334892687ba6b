package jwt

import (
	"errors"
	"slices"
	"strings"
	"time"
	"unique"

	gojwt "github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/rules"
)

// Token is a verified token.
type Token struct {
	identity.Identity
	Block *Block
	Receipt
}

// Origin returns what revocations know the token by.
func (t *Token) Origin() identity.Origin { return t.OriginOf(t.Source, t.User) }

// check judges the claims of a token whose signature and issuer are verified.
func (b *Block) check(sent *Sent, now time.Time) (*Token, *refusal.Refusal) {
	if refused := b.checkHeader(sent); refused != nil {
		return nil, refused
	}
	faults := sent.Validate(now, time.Duration(*b.Leeway), b.checkedAudiences()...)
	switch lacking := errors.Is(faults, gojwt.ErrTokenRequiredClaimMissing); {
	case lacking && sent.Expires.IsZero():
		return nil, refusal.Invalid.Because("the token has no exp, so it would never end; have the issuer set one")
	case lacking, errors.Is(faults, gojwt.ErrTokenInvalidAudience):
		return nil, b.wrongAudience(sent)
	}
	t := b.describe(sent, now)
	if refused := b.checkRules(&t.Identity); refused != nil {
		return nil, refused
	}
	switch {
	case errors.Is(faults, gojwt.ErrTokenExpired), now.UnixMicro() >= t.until: // a chain ends at max_session too
		return nil, refusal.ExpiredAt(earlier(t.Expires, t.Until()), now)
	case faults != nil: // only nbf is left
		return nil, b.notYetValid(sent, now)
	}
	return t, nil
}

func (b *Trust) checkedAudiences() []string {
	if b.Audiences[0] == "*" {
		return nil
	}
	return b.Audiences
}

func (b *Trust) wrongAudience(sent *Sent) *refusal.Refusal {
	return refusal.WrongAudience.Because("the audience is %.200q, expected one of %q by jwt %s; ask the issuer for that audience, or add this one to the block",
		sent.Audience.Text(), b.Audiences, b.Name)
}

func (b *Trust) notYetValid(sent *Sent, now time.Time) *refusal.Refusal {
	return refusal.NotYetValid.Because("the token becomes valid in %s, beyond the leeway of %s; wait, or check both clocks",
		refusal.Span(sent.NotBefore.Sub(now)), time.Duration(*b.Leeway))
}

func (b *Trust) checkRules(id *identity.Identity) *refusal.Refusal {
	if len(b.Require) == 0 {
		return nil
	}
	brief := identity.Pack(id, id.Claims)
	if broken := rules.FirstBroken(b.Require, &brief, nil); broken != nil {
		return refusal.Invalid.Because("jwt %s requires %s; get a token that has it, or change the rule", b.Name, rules.Shortfall(broken, &brief, nil))
	}
	return nil
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func (b *Trust) open(set claims.Set) claims.Set {
	for _, path := range b.JSONClaims {
		set = set.Open(path)
	}
	return set
}

// identify applies the block's claim options.
func (b *Trust) identify(sent *Sent, method string) identity.Identity {
	opened := b.open(sent.Claims)
	return identity.Identity{
		Method:  method,
		Source:  b.Name,
		User:    firstID(opened, b.UserClaims),
		Roles:   collect(opened, b.RolesClaims, false),
		Scopes:  collect(opened, b.ScopesClaims, true),
		Expires: sent.Expires,
		Claims:  opened,
	}
}

// began is zero for a time yet to come, which would outrun max_session and any revocation.
func (b *Trust) began(sent *Sent, now time.Time) time.Time {
	if sent.IssuedAt.After(now.Add(time.Duration(*b.Leeway))) {
		return time.Time{}
	}
	return sent.IssuedAt
}

func (b *Block) describe(sent *Sent, now time.Time) *Token {
	leeway := time.Duration(*b.Leeway)
	t := &Token{
		Identity: b.identify(sent, identity.JWT),
		Block:    b,
		// Parts of the claims would keep all of those in memory.
		Receipt: Receipt{
			Chain:  strings.Clone(sent.Ours.Get(noteChain).Str()),
			issuer: b.sharedIssuer(sent.Issuer),
			from:   sent.NotBefore.Add(-leeway).UnixMicro(),
			until:  sent.Expires.Add(leeway).UnixMicro(),
			signer: sent.Signer(),
		},
	}
	started, _ := sent.Ours.Get(noteStart).Time()
	if t.Rotated = t.Chain != ""; !t.Rotated {
		t.Chain, started = sent.ID(), b.began(sent, now)
	} else if b.Rotate != nil {
		t.until = min(t.until, started.Add(time.Duration(b.Rotate.MaxSession)).UnixMicro())
	}
	t.Started = max(0, started.Unix())
	return t
}

func (b *Trust) sharedIssuer(issuer string) string {
	if at := slices.Index(b.Issuers, issuer); at >= 0 {
		return b.Issuers[at]
	}
	return unique.Make(issuer).Value()
}

func firstID(set claims.Set, paths []string) string {
	for _, path := range paths {
		if id := set.Get(path).ID(); id != "" {
			return id
		}
	}
	return ""
}

func collect(set claims.Set, paths []string, splitOnSpaces bool) (all []string) {
	add := func(value string) {
		if value != "" && !slices.Contains(all, value) {
			all = append(all, value)
		}
	}
	for _, path := range paths {
		for value := range set.Get(path).Values {
			if !splitOnSpaces {
				add(value)
				continue
			}
			for word := range strings.SplitSeq(value, " ") {
				add(word)
			}
		}
	}
	return all
}
