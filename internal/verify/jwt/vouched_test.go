package jwt

import (
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/verify/jwks"
)

func TestAnEarlierCheckSpeaksOnlyForTheSameKeys(t *testing.T) {
	signing := testkit.KeyFor(t, "HS256")
	setOf := func(secret, id, alg string) *jwks.Set {
		return jwks.NewSet([]keys.Key{{ID: id, Alg: alg, Material: []byte(secret)}})
	}
	verifier := NewVerifier(nil, Own{}, zap.NewNop(), time.Now)
	signerOf := func(raw string, earlier uint64, set *jwks.Set) uint64 {
		sent, err := verifier.Parse(raw, earlier, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		sent.SignedBy(set)
		return sent.Signer()
	}
	claims := testkit.ValidClaims(time.Now())
	token, forged := signing.Sign(t, claims), testkit.NamedKey(t, "HS256", "other").Sign(t, claims)
	signer := signerOf(token, 0, setOf(signing.Secret, "", ""))
	if signer == 0 || signerOf(forged, 0, setOf(signing.Secret, "", "")) != 0 {
		t.Fatal("only the right signature may verify")
	}
	// Only a check that is skipped lets this one through.
	if signerOf(forged, signer, setOf(signing.Secret, "", "")) != signer {
		t.Error("a known signature was checked again, under equal keys")
	}
	for name, set := range map[string]*jwks.Set{
		"secret": setOf(signing.Secret+"x", "", ""), "id": setOf(signing.Secret, "k", ""), "algorithm": setOf(signing.Secret, "", "HS512"),
	} {
		if signerOf(forged, signer, set) != 0 {
			t.Errorf("the earlier check counts for a key with another %s", name)
		}
	}
}
