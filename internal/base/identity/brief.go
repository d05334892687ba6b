package identity

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/percent"
)

// Field is one of a caller's values. They are in the order of the identity headers.
type Field int

// The fields of a [Brief].
const (
	FieldMethod Field = iota
	FieldSource
	FieldUser
	FieldRoles
	FieldScopes
	FieldClientUser
	fields
)

// Brief is an identity in one string, as its headers have it. A cache of them gives
// the collector little to follow. The zero Brief is nobody.
type Brief struct {
	// text has the fields, and then the claims.
	text string
	ends [fields]uint32
	// expires is in Unix microseconds, or 0.
	expires int64
}

// Pack copies an identity, with kept in the place of its claims.
func Pack(id *Identity, kept claims.Set) (b Brief) {
	encode := percent.InHeader
	parts := [...]string{id.Method, id.Source, encode.Text(id.User), encode.List(id.Roles), encode.List(id.Scopes), encode.Text(id.ClientUser), string(kept)}
	end := 0
	for i := range b.ends {
		end += len(parts[i])
		b.ends[i] = uint32(end)
	}
	if b.text = strings.Join(parts[:], ""); !id.Expires.IsZero() {
		b.expires = id.Expires.UnixMicro()
	}
	return b
}

// Unpack returns the identity, with the claims that were kept.
func (b *Brief) Unpack() Identity {
	return Identity{
		Method: b.Method(), Source: b.Source(), User: b.User(), ClientUser: decode(b.Encoded(FieldClientUser)),
		Roles: slices.Collect(b.Roles), Scopes: slices.Collect(b.Scopes), Expires: b.Expires(), Claims: b.Claims(),
	}
}

// Encoded returns a field as its header has it.
func (b *Brief) Encoded(f Field) string {
	if f == 0 {
		return b.text[:b.ends[0]]
	}
	return b.text[b.ends[f-1]:b.ends[f]]
}

// Method is as in [Identity].
func (b *Brief) Method() string { return b.Encoded(FieldMethod) }

// Source is as in [Identity].
func (b *Brief) Source() string { return b.Encoded(FieldSource) }

// User is as in [Identity].
func (b *Brief) User() string { return decode(b.Encoded(FieldUser)) }

// Roles yields the roles.
func (b *Brief) Roles(yield func(string) bool) { each(b.Encoded(FieldRoles), yield) }

// Scopes yields the scopes.
func (b *Brief) Scopes(yield func(string) bool) { each(b.Encoded(FieldScopes), yield) }

// Claims returns those that were kept.
func (b *Brief) Claims() claims.Set { return claims.Set(b.text[b.ends[fields-1]:]) }

// Expires is as in [Identity].
func (b *Brief) Expires() time.Time {
	if b.expires == 0 {
		return time.Time{}
	}
	return time.UnixMicro(b.expires)
}

// MovedBy returns the same identity, whose text lies where move has copied it.
func (b *Brief) MovedBy(move func(string) string) Brief {
	return Brief{move(b.text), b.ends, b.expires}
}

// Size is the bytes that b points to.
func (b *Brief) Size() int { return len(b.text) }

func each(list string, yield func(string) bool) {
	for item := ""; list != ""; {
		if item, list, _ = strings.Cut(list, ","); !yield(decode(item)) {
			return
		}
	}
}

func decode(text string) string {
	if strings.Contains(text, "%") {
		text, _ = url.PathUnescape(text) // Pack has encoded it
	}
	return text
}
