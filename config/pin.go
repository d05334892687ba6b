package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/template"
)

// Part is a part of a request that a route can change.
type Part string

// The parts of a request.
const (
	InQuery  Part = "query"
	InHeader Part = "header"
	InJSON   Part = "json"
)

// Pin sets a value in a request, whatever the client sent.
type Pin struct {
	In Part `json:"in"`

	// Name is a parameter's, a header's, or the dotted path of a JSON field.
	Name string `json:"name"`

	// Value is text with {user}, {source}, {client_user} and {claim.<path>}.
	Value string `json:"value"`

	// Optional sets nothing for a caller who lacks the value, though the client's
	// is still removed. Default: such a caller is refused.
	Optional bool `json:"optional,omitempty"`
}

// Drop removes parameters or headers that would widen a pin.
type Drop struct {
	// In is the query or the headers.
	In    Part     `json:"in"`
	Names []string `json:"names"`
}

const (
	defaultMaxBody Size = 10 << 20
	largestMaxBody Size = 1 << 30
)

// Pinned reports whether the route has a pin or a drop.
func (r *Route) Pinned() bool { return len(r.Pins)+len(r.Drops) > 0 }

func (r Route) readsBodies() bool {
	return slices.ContainsFunc(r.Pins, func(p Pin) bool { return p.In != InHeader }) || slices.ContainsFunc(r.Drops, func(d Drop) bool { return d.In == InQuery })
}

func (g *Gateway) validatePins(r Route, at loaderr.Place) error {
	switch {
	case r.Deny && r.Pinned():
		return at.Errorf("deny refuses everyone, so pin and drop would do nothing: remove them, or remove deny")
	case r.MaxBody != 0 && !r.readsBodies():
		return at.Option("max_body").Errorf("a body is read only for pin json, pin query and drop query: add one, or limit bodies with Caddy's request_body")
	case r.MaxBody < 0 || r.MaxBody > largestMaxBody:
		return at.Option("max_body").Errorf("such a body is held in memory: write 1GiB or less")
	}
	for i, pin := range r.Pins {
		if err := cmp.Or(g.validatePinned(pin.In, pin.Name), pin.validate(r, r.Pins[:i])); err != nil {
			return at.Item("pin", i, "").Wrap(err)
		}
	}
	for i, drop := range r.Drops {
		at := at.Item("drop", i, "")
		if drop.In != InQuery && drop.In != InHeader || len(drop.Names) == 0 {
			return at.Errorf("write query or header, and then the names")
		}
		for _, name := range drop.Names {
			if err := g.validatePinned(drop.In, name); err != nil {
				return at.Wrap(err)
			}
		}
	}
	return nil
}

var parameterName = regexp.MustCompile(`^[\w$@:.-]+(\[[\w$@:.-]+\])*(\[\])?$`)

func (g *Gateway) validatePinned(in Part, name string) error {
	if (in == InQuery || in == InHeader || in == InJSON) && (name == "" || name[0] == '{') {
		return errors.New("the name is missing: write it as plain text, since only a pin's value can have braces")
	}
	switch in {
	case InQuery:
		if !parameterName.MatchString(name) {
			return errors.New("write one parameter's name without encoding, such as tenant, match[] or filter[tenant]")
		}
	case InHeader:
		return g.validatePinnedHeader(name)
	case InJSON:
		if slices.Contains(strings.Split(name, "."), "") || name == "$" || strings.HasPrefix(name, "$.") || strings.ContainsAny(name, "[]{}*") || strings.ContainsFunc(name, unicode.IsControl) {
			return errors.New("write a field's name, or a path through objects such as context.user.id; a path cannot lead through an array")
		}
	default:
		return errors.New("write query, header or json, and then the name and the value")
	}
	return nil
}

func (g *Gateway) validatePinnedHeader(name string) error {
	switch folded := headername.Fold(name); {
	case !httpguts.ValidHeaderFieldName(name) || strings.Contains(name, "*"):
		return errors.New("that is not a header's name: write one in full, without a colon, a comma or *")
	case headername.Reserved(folded):
		return fmt.Errorf("the header %s is in use by HTTP or the gateway: name another", name)
	case g.IdentityToken != nil && headername.Is(cmp.Or(g.IdentityToken.Header, "Authorization"), folded):
		return fmt.Errorf("the header %s is in use by identity_token: name another, here or there", name)
	case slices.ContainsFunc(g.ClaimHeaders, func(c ClaimHeader) bool { return headername.Is(c.Header, folded) }):
		return fmt.Errorf("the header %s is in use by a claim_header: name another, or remove that line", name)
	}
	return nil
}

func (p Pin) validate(r Route, earlier []Pin) error {
	parts, err := template.Parse(p.Value)
	switch {
	case err != nil:
		return err
	case p.Value == "optional":
		return errors.New("the value is missing: write it before optional, as in {user} optional")
	case p.In == InHeader && (!httpguts.ValidHeaderFieldValue(p.Value) || p.Value != strings.TrimSpace(p.Value)):
		return errors.New("a header's value has no control characters, and no spaces around it")
	case p.Optional && !template.NeedsCaller(parts):
		return errors.New("the value is the same for all callers, so optional would do nothing: remove it")
	case !p.Optional && template.NeedsCaller(parts) && (r.Public || r.Login != nil):
		return errors.New("this route looks at no credential, so the value is always missing: let the route take credentials, or add optional if the upstream is safe without the value")
	case p.In == InJSON && slices.ContainsFunc(earlier, p.clashesWith):
		return errors.New("another pin of this route sets that field, or one around or inside it: keep one")
	case slices.ContainsFunc(earlier, p.clashesWith):
		return errors.New("another pin of this route sets that name: keep one")
	}
	return nil
}

// clashesWith lets a parameter repeat, as some stores take several of one name.
func (p Pin) clashesWith(other Pin) bool {
	switch {
	case p.In != other.In:
		return false
	case p.In == InJSON:
		a, b := strings.ToLower(p.Name)+".", strings.ToLower(other.Name)+"."
		return strings.HasPrefix(a, b) || strings.HasPrefix(b, a)
	case p.In == InQuery && p.Name == other.Name:
		return p.Value == other.Value
	}
	return headername.Fold(p.Name) == headername.Fold(other.Name)
}
