package keys

import (
	"fmt"
	"strings"
	"testing"
)

func TestWhatIsNoKeySetIsNamed(t *testing.T) {
	for document, want := range map[string]string{
		`{"issuer": "https://i.test", "jwks_uri": "https://i.test/keys"}`: "discovery document",
		`{"keys": [{"kty": "RSA"},]}`:                                     "trailing comma",
	} {
		_, _, fetched := ParseSet([]byte(document))
		_, _, filed := Parse([]byte(document))
		if !strings.Contains(fmt.Sprint(fetched), want) || !strings.Contains(fmt.Sprint(filed), want) {
			t.Errorf("%s: got %v, and from a file %v; want %s", document, fetched, filed, want)
		}
	}
}
