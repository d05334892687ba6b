package jwt

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	gojwt "github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/refusal"
)

// CheckReply judges what the provider has said of an active opaque token, as the
// block would the claims of a JWT. The origin lacks its chain.
func (b *Trust) CheckReply(reply claims.Set, now time.Time) (id identity.Identity, _ identity.Origin, _ *refusal.Refusal) {
	sent := new(Sent)
	if err := (*payload)(sent).UnmarshalJSON([]byte(reply)); err != nil {
		return id, identity.Origin{}, refusal.Invalid.Because("in the provider's reply, %v", err)
	}
	id = b.identify(sent, identity.Opaque)
	origin := identity.Origin{Source: b.Name, Issuer: b.sharedIssuer(cmp.Or(sent.Issuer, b.Issuers[0])), User: id.User, Started: max(0, b.began(sent, now).Unix())}
	return id, origin, b.checkReply(sent, &id, now)
}

func (b *Trust) checkReply(sent *Sent, id *identity.Identity, now time.Time) *refusal.Refusal {
	if refused := b.checkUse(sent.Claims); refused != nil {
		return refused
	}
	if named := sent.Claims.Member("iss"); named.Present() && !b.isIssuer(sent.Issuer) {
		return refusal.Invalid.Because("the provider's reply names the issuer %.200q, expected one of %q; add it to jwt %s", named.Text(), b.Issuers, b.Name)
	}
	faults := gojwt.NewValidator(
		gojwt.WithAudience(b.checkedAudiences()...), gojwt.WithLeeway(time.Duration(*b.Leeway)), gojwt.WithTimeFunc(func() time.Time { return now }),
	).Validate((*payload)(sent))
	switch broken := b.checkRules(id); {
	case errors.Is(faults, gojwt.ErrTokenRequiredClaimMissing), errors.Is(faults, gojwt.ErrTokenInvalidAudience):
		return b.wrongAudience(sent)
	case broken != nil:
		return broken
	// No leeway, or a reply would be used past the token's end.
	case !sent.Expires.IsZero() && !now.Before(sent.Expires):
		return refusal.ExpiredAt(sent.Expires, now)
	case faults != nil:
		return b.notYetValid(sent, now)
	}
	return nil
}

var accessWords = []string{"bearer", "dpop", "access", "access_token", "urn:ietf:params:oauth:token-type:access_token"}

// checkUse keeps out refresh tokens, which providers call active too. RFC 7662 has no
// mark for them: some say it in a field of their own, and some only leave out token_type and aud.
func (b *Trust) checkUse(reply claims.Set) *refusal.Refusal {
	marked := false
	for _, field := range []string{"token_type", "token_use", "typ", "purpose"} {
		word := strings.ToLower(reply.Member(field).Text())
		switch hasOtherUses := !strings.HasPrefix(field, "token_"); {
		case slices.Contains(accessWords, word):
			marked = true
		case word != "" && !hasOtherUses, strings.Contains(word, "refresh"), slices.Contains([]string{"offline", "id", "id_token"}, word):
			return refusal.Invalid.Because("the %s in the provider's reply is %.40q, which is no access token; send an access token", field, word)
		}
	}
	if !marked && b.checkedAudiences() == nil {
		return refusal.Invalid.Because("the provider's reply has no token_type and jwt %s checks no audience, so this may be a refresh token; send an access token, or name the audience", b.Name)
	}
	return nil
}
