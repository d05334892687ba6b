package config

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func TestABadMoosePublicKeyIsReportedWithItsOrigin(t *testing.T) {
	t.Setenv("MOOSE_JWT_ISSUER", "iss")
	t.Setenv("MOOSE_JWT_AUDIENCE", "aud")
	key := testkit.KeyFor(t, "ES256")
	for hint, text := range map[string]string{"private key": key.PrivatePEM, "cannot verify RS256": key.PublicPEM} {
		t.Setenv("MOOSE_JWT_PUBLIC_KEY", text)
		_, _, err := (&Gateway{Moose: &Moose{Folder: t.TempDir()}}).Resolve()
		if err == nil || !strings.HasPrefix(err.Error(), "moose: MOOSE_JWT_PUBLIC_KEY in the environment: ") || !strings.Contains(err.Error(), hint) {
			t.Errorf("got %v, want the variable's name and %q", err, hint)
		}
	}
}
