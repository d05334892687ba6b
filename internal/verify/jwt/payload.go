package jwt

import (
	"fmt"
	"time"

	gojwt "github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/base/claims"
)

// payload is the claims type that the parser fills. The library's own would lose
// the digits of large ids and the fractions of times, and ignore the case of names.
type payload Sent

// claimsFault is an error of ours inside the parser's.
type claimsFault struct{ error }

func unreadable(err error) error {
	return claimsFault{fmt.Errorf("its claims cannot be read: %w", err)}
}

func notATime(name string, value claims.Value) Fault {
	what := " is not a number"
	if value.IsString() {
		what = " is a string, not a number"
	}
	return Fault{"the token's " + name + what, "have the issuer write it as seconds since 1970, without quotes"}
}

func (p *payload) UnmarshalJSON(text []byte) (err error) {
	if p.Claims, err = claims.Parse(string(text)); err != nil {
		return unreadable(err)
	}
	timeOf := func(name string, value claims.Value) time.Time {
		moment, ok := value.Time()
		if !ok && value.Present() {
			err = claimsFault{notATime(name, value)}
		}
		return moment
	}
	p.Claims.Each(func(name string, value claims.Value) {
		switch name {
		case "iss":
			p.Issuer = value.Str()
		case "aud":
			p.Audience = value
		case "exp":
			p.Expires = timeOf(name, value)
		case "nbf":
			p.NotBefore = timeOf(name, value)
		case "iat":
			p.IssuedAt = timeOf(name, value)
		case claims.Ours:
			p.Ours = value.Object()
		}
	})
	return err
}

func (p *payload) GetExpirationTime() (*gojwt.NumericDate, error) { return dateOf(p.Expires), nil }
func (p *payload) GetNotBefore() (*gojwt.NumericDate, error)      { return dateOf(p.NotBefore), nil }
func (p *payload) GetIssuedAt() (*gojwt.NumericDate, error)       { return dateOf(p.IssuedAt), nil }
func (p *payload) GetIssuer() (string, error)                     { return p.Issuer, nil }
func (p *payload) GetSubject() (string, error)                    { return p.Claims.Get("sub").ID(), nil }

func (p *payload) GetAudience() (all gojwt.ClaimStrings, _ error) {
	if !p.Audience.IsList() {
		return gojwt.ClaimStrings{p.Audience.Str()}, nil
	}
	p.Audience.Items(func(item claims.Value) { all = append(all, item.Str()) })
	return all, nil
}

func dateOf(moment time.Time) *gojwt.NumericDate {
	if moment.IsZero() {
		return nil
	}
	return &gojwt.NumericDate{Time: moment}
}
