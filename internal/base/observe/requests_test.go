package observe

import (
	"strconv"
	"testing"

	"github.com/authgate/authgate/internal/base/identity"
)

func TestKeysPastTheBoundShareASeries(t *testing.T) {
	clear(tallies)
	clear(namedKeys)
	of := func(method, source, result string) Request {
		return Request{Route: "/", Method: method, Source: source, Result: result}
	}
	of(identity.JWT, "first", "allowed").Count(nil)
	const keys = 1000
	for i := range keys {
		last := new(LastRequest)
		for _, result := range []string{"allowed", "allowed", "forbidden"} {
			of(identity.APIKey, strconv.Itoa(i), result).Count(last)
		}
	}
	of(identity.APIKey, "0", "late").Count(nil)
	of(identity.JWT, "last", "allowed").Count(nil)
	last := new(LastRequest)
	of(identity.JWT, "last", "allowed").Count(last)
	Request{Route: "/other", Method: identity.JWT, Source: "last", Result: "allowed"}.Count(last)

	for series, want := range map[Request]uint64{
		of(identity.APIKey, "199", "allowed"): 2, of(identity.APIKey, "0", "late"): 1, of(identity.JWT, "last", "allowed"): 2,
		of(identity.APIKey, "(other)", "allowed"): 2 * (keys - 200), of(identity.APIKey, "(other)", "forbidden"): keys - 200,
	} {
		if got := tallies[series]; got == nil || got.count.Load() != want {
			t.Errorf("%v: got %v, want %d", series, got, want)
		}
	}
	if want := 2*201 + 4; len(tallies) != want {
		t.Errorf("there are %d series, want %d", len(tallies), want)
	}
}
