package upstream

import (
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/percent"
)

func encodeClaim(e percent.Encoding, value claims.Value) string {
	if !value.IsList() {
		return e.Text(value.Text())
	}
	var items []string
	value.Items(func(item claims.Value) { items = append(items, item.Text()) })
	return e.List(items)
}

// Placeholder returns a field of a caller, as {http.auth.user.<field>} has it.
// whole is called only for a claim.
func Placeholder(id *identity.Brief, field string, whole func() claims.Set) (value string, known bool) {
	const sourceMark = "source:"
	encode := percent.InPlaceholder
	switch field {
	case "id":
		if id.User() == "" && id.Source() != "" {
			return sourceMark + id.Source(), true
		}
		if rest, posing := strings.CutPrefix(id.User(), sourceMark); posing {
			return "source%3A" + encode.Text(rest), true
		}
		return encode.Text(id.User()), true
	case "method":
		return id.Method(), true
	case "source":
		return id.Source(), true
	case "roles":
		return encode.List(slices.Collect(id.Roles)), true
	case "scopes":
		return encode.List(slices.Collect(id.Scopes)), true
	}
	path, isClaim := strings.CutPrefix(field, "claims.")
	if !isClaim {
		return "", false
	}
	return encodeClaim(encode, whole().Get(path)), true
}
