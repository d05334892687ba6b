package config

import (
	"cmp"
	"errors"
	"slices"

	"golang.org/x/net/http/httpguts"

	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/loaderr"
)

// IdentityToken gives the upstream a JWT about the caller, signed with a key
// that signs nothing else.
type IdentityToken struct {
	// Header carries the token, and is removed from what clients send.
	// Default: Authorization.
	Header string `json:"header,omitempty"`

	// Audience is the token's "aud". Required.
	Audience string `json:"audience"`

	// Lifetime is how long a token lives; it is reused for half of that.
	// Default: 5m.
	Lifetime Duration `json:"lifetime,omitempty"`

	// SigningKeyFiles are private keys. The first signs, and all are published.
	// Default: a key generated beside the file store.
	SigningKeyFiles []string `json:"signing_key_files,omitempty"`
}

func (g *Gateway) validateIdentityToken(at loaderr.Place) error {
	t := g.IdentityToken
	if t == nil {
		return nil
	}
	header := headername.Fold(cmp.Or(t.Header, "Authorization"))
	copied := func(c ClaimHeader) bool { return headername.Is(c.Header, header) }
	// X-Authgate-Identity, say, is free: only the names in use are taken.
	reserved := headername.Reserved(header) && !headername.HasPrefix(header, headername.OurPrefix) || slices.ContainsFunc(headername.Identity, func(name string) bool { return headername.Is(name, header) })
	switch {
	case !httpguts.ValidHeaderFieldName(header) || reserved || slices.ContainsFunc(g.ClaimHeaders, copied):
		return at.Errorf("the header's name is not valid, or in use by HTTP, the gateway or a claim_header: choose another")
	case t.Audience == "" || t.Audience == "*":
		return at.Errorf("audience is required: write the name by which the upstream knows itself")
	case t.Lifetime != 0 && t.Lifetime < 2*second:
		return at.Option("lifetime").Errorf("write 2s or more")
	}
	return nil
}

func (r Route) validateOperations() error {
	limited := r.Limited()
	switch {
	case r.RateLimit != nil && r.RateLimit.Count == 0:
		return errors.New("a route has no rate_limit unless it names one: remove the line")
	case r.Deny && (r.ReportOnly || limited || r.CloseOnExpiry):
		return errors.New("deny refuses everyone, so report_only, limits and close_on_expiry would do nothing: remove them, or deny")
	case (r.Public || r.Login != nil) && (r.CloseOnExpiry || r.ReportOnly && !limited && !r.Pinned()):
		return errors.New("this route looks at no credential, so report_only and close_on_expiry would do nothing: remove them")
	}
	return nil
}
