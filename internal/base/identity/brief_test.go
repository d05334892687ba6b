package identity_test

import (
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/authgate/authgate/internal/base/identity"
)

func TestABriefLosesNothing(t *testing.T) {
	text := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte("a,% 2C+\x00\xff\xc3\xa9")), 1, 6), func(b []byte) string { return string(b) })
	rapid.Check(t, func(t *rapid.T) {
		id := identity.Identity{
			Method: identity.JWT, Source: "default", User: text.Draw(t, "user"), ClientUser: text.Draw(t, "client user"), Claims: `{"a":"%2C"}`,
			Roles: append([]string(nil), rapid.SliceOf(text).Draw(t, "roles")...), Scopes: append([]string(nil), rapid.SliceOf(text).Draw(t, "scopes")...),
		}
		if rapid.Bool().Draw(t, "expires") {
			id.Expires = time.UnixMicro(rapid.Int64Range(1, 253402300799e6).Draw(t, "end"))
		}
		if brief := identity.Pack(&id, id.Claims); !reflect.DeepEqual(brief.Unpack(), id) {
			t.Fatalf("%#v came back as %#v", id, brief.Unpack())
		}
	})
}
