package upstream

import (
	"strings"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
)

// encoding says which bytes of a value are percent-encoded.
type encoding func(c byte, outer bool) bool

var (
	inHeader encoding = func(c byte, outer bool) bool { return c < ' ' || c >= 0x7f || c == '%' || c == ' ' && outer }
	// A placeholder is text for people and matchers, which may end up in a header.
	inPlaceholder encoding = func(c byte, _ bool) bool { return c < ' ' || c == 0x7f }
)

func (e encoding) text(value string) string {
	const digits = "0123456789ABCDEF"
	var encoded []byte
	for i := range len(value) {
		c := value[i]
		if e(c, i == 0 || i == len(value)-1) {
			if encoded == nil {
				encoded = append(make([]byte, 0, len(value)+8), value[:i]...)
			}
			encoded = append(encoded, '%', digits[c>>4], digits[c&15])
		} else if encoded != nil {
			encoded = append(encoded, c)
		}
	}
	if encoded == nil {
		return value
	}
	return string(encoded)
}

func (e encoding) list(items []string) string {
	encoded := make([]string, 0, 8)
	for _, item := range items {
		encoded = append(encoded, strings.ReplaceAll(e.text(item), ",", "%2C"))
	}
	return strings.Join(encoded, ",")
}

func (e encoding) claim(value claims.Value) string {
	if !value.IsList() {
		return e.text(value.Text())
	}
	var items []string
	value.Items(func(item claims.Value) { items = append(items, item.Text()) })
	return e.list(items)
}

// HeaderText encodes a value as the identity headers have it.
func HeaderText(value string) string { return inHeader.text(value) }

// Placeholder returns a field of a caller, as {http.auth.user.<field>} has it.
func Placeholder(id *identity.Identity, field string) (value string, known bool) {
	const sourceMark = "source:"
	switch field {
	case "id":
		if id.User == "" && id.Source != "" {
			return sourceMark + id.Source, true
		}
		if rest, posing := strings.CutPrefix(id.User, sourceMark); posing {
			return "source%3A" + inPlaceholder.text(rest), true
		}
		return inPlaceholder.text(id.User), true
	case "method":
		return id.Method, true
	case "source":
		return id.Source, true
	case "roles":
		return inPlaceholder.list(id.Roles), true
	case "scopes":
		return inPlaceholder.list(id.Scopes), true
	}
	path, isClaim := strings.CutPrefix(field, "claims.")
	if !isClaim {
		return "", false
	}
	return inPlaceholder.claim(id.Claims.Get(path)), true
}
