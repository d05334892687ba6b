package config

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authgate/authgate/internal/base/headername"
)

func (g *Gateway) validateFrom() error {
	var seen []From
	for i, from := range g.From {
		at := top.Item("from", i, "")
		name := from.header() + from.Query + from.Cookie
		place := From{Header: headername.Fold(from.header()), Query: from.Query, Cookie: from.Cookie, Basic: from.Basic}
		switch {
		case count(from.Header != "", from.Query != "", from.Cookie != "", from.Basic, from.WebSocket) != 1:
			return at.Errorf("write one of header, query or cookie, and its name; or basic, or websocket")
		case !httpguts.ValidHeaderFieldName(name):
			return at.Errorf("the name has a character that HTTP does not allow there, such as a colon or a space")
		case headername.Reserved(place.Header):
			return at.Errorf("HTTP or the gateway needs this header for itself: choose another, or `from cookie <name>`")
		case slices.Contains(seen, place):
			return at.Errorf("this source stands twice: remove one, and list all of a header's schemes in the other")
		case from.Challenge && !from.Basic:
			return at.Errorf("challenge belongs to basic: write `from basic challenge`")
		case from.Schemes != "" && from.Header == "":
			return at.Errorf("only a header has schemes: remove them")
		}
		if err := validateSchemes(from.Schemes); err != nil {
			return at.Wrap(err)
		}
		seen = append(seen, place)
	}
	return nil
}

func validateSchemes(list string) error {
	schemes := strings.Fields(strings.ToLower(list))
	if list != "" && len(schemes) == 0 {
		return errors.New("the schemes are blank: name some, or leave them out")
	}
	for i, scheme := range schemes {
		switch {
		case !httpguts.ValidHeaderFieldName(scheme):
			return errors.New("a scheme is one word, such as Bearer or Token: separate them by spaces alone")
		case scheme == "basic":
			return errors.New("the scheme Basic has to be decoded: give it a line of its own, `from basic`")
		case slices.Contains(schemes[:i], scheme):
			return errors.New("a scheme stands twice, and their case does not matter: remove one")
		}
	}
	return nil
}

func (g *Gateway) validateClaimHeaders() error {
	taken := []string{"authorization"}
	for _, from := range g.From {
		taken = append(taken, headername.Fold(from.header()))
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

func validateIdentityHeaders(words []string) error {
	choice := "choose from " + strings.Join(headername.IdentityWords, ", ") + ", or write none alone"
	if words != nil && len(words) == 0 {
		return errors.New("the list is empty: " + choice)
	}
	for i, word := range words {
		switch {
		case slices.Contains(words[:i], word):
			return errors.New(word + " stands twice: keep one")
		case !slices.Contains(headername.IdentityWords, word) && (word != "none" || len(words) > 1):
			return errors.New(choice)
		}
	}
	return nil
}
