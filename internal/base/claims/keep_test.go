package claims_test

import (
	"testing"

	"github.com/authgate/authgate/internal/base/claims"
)

func TestKeptClaimsReadAsTheWholeDoes(t *testing.T) {
	const whole claims.Set = `{"a":{"b":{"c":1},"x":2},"a.b":{"d":3},"a.b.e":4,"ab":5,"t\u0065nant":"first","tenant":"last","":{"q":6},"n":null,"other":7}`
	for _, path := range []string{"a", "a.b", "a.b.c", "a.b.d", "a.b.e", "a.x", "ab", "tenant", ".q", "n", "absent"} {
		kept := whole.Keep([]string{"unrelated", path})
		if got, want := kept.Get(path).JSON(), whole.Get(path).JSON(); got != want || kept.Get("other").Present() {
			t.Errorf("%s is %s in %s, want %s and no other claim", path, got, kept, want)
		}
	}
}
