package authn

import (
	"testing"

	"github.com/authgate/authgate/internal/verify/apikey"
)

// FillQueueAfter gives the process a queue without room, once so many more keys have been hashed.
func FillQueueAfter(t *testing.T, keys int) {
	usual := hasher
	t.Cleanup(func() { hasher = usual })
	hasher = func() *apikey.Hasher {
		if keys--; keys < 0 {
			return new(apikey.Hasher)
		}
		return usual()
	}
}
