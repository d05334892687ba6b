package config

import (
	"errors"
	"slices"

	"golang.org/x/net/http/httpguts"

	"github.com/authgate/authgate/internal/base/headername"
)

func (g *Gateway) validateFrom() error {
	var seen []From
	for i, from := range g.From {
		at := top.Item("from", i, "")
		from.Header = headername.Fold(from.Header)
		switch {
		case count(from.Header != "", from.Query != "", from.Cookie != "") != 1:
			return at.Errorf("write one of header, query or cookie, and its name")
		case !httpguts.ValidHeaderFieldName(from.Header + from.Query + from.Cookie):
			return at.Errorf("the name has a character that HTTP does not allow there, such as a colon or a space")
		case headername.Reserved(from.Header):
			return at.Errorf("HTTP or the gateway needs this header for itself: choose another, or `from cookie <name>`")
		case slices.Contains(seen, from):
			return at.Errorf("this source stands twice: remove one")
		}
		seen = append(seen, from)
	}
	return nil
}

func (g *Gateway) validateClaimHeaders() error {
	taken := []string{"authorization"}
	for _, from := range g.From {
		taken = append(taken, headername.Fold(from.Header))
	}
	for i, copied := range g.ClaimHeaders {
		at := top.Item("claim_header", i, "")
		name := headername.Fold(copied.Header)
		switch {
		case !httpguts.ValidHeaderFieldName(name):
			return at.Errorf("write a header's name, such as X-Tenant, and then a claim path")
		case headername.Reserved(name) || slices.Contains(taken, name):
			return at.Errorf("%s is in use, by HTTP, the gateway, from or another claim_header: choose another header", copied.Header)
		}
		if err := validateValues([]string{copied.Claim}); err != nil {
			return at.Wrap(err)
		}
		taken = append(taken, name)
	}
	return nil
}

func (c *CORS) validate() error {
	switch {
	case c == nil:
		return nil
	case c.Upstream == (len(c.Origins) > 0), len(c.Origins) > 1 && slices.Contains(c.Origins, "*"):
		return errors.New("write a list of origins, or * alone, or upstream alone")
	}
	for _, origin := range c.Origins {
		if _, err := canonicalOrigin(origin); err != nil && !hasPlaceholder(origin) {
			return err
		}
	}
	return nil
}
