package jwt

import (
	"crypto/sha256"
	"encoding/binary"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/verify/jwks"
)

func TestAMemoSpeaksOnlyForOneTokenAndOneKey(t *testing.T) {
	signing, other := testkit.KeyFor(t, "HS256"), testkit.NamedKey(t, "HS256", "other")
	keyOf := func(from testkit.Key) *jwks.Set {
		key, err := keys.Secret([]byte(from.Secret))
		if err != nil {
			t.Fatal(err)
		}
		return jwks.NewSet([]keys.Key{key})
	}
	verifier := NewVerifier(nil, Own{}, zap.NewNop(), time.Now)
	verifies := func(raw string, set *jwks.Set) bool {
		sent, err := verifier.Parse(raw, sha256.Sum256([]byte(raw)), time.Now())
		if err != nil {
			t.Fatal(err)
		}
		verified, _ := sent.SignedBy(set)
		return verified
	}
	claims, right := testkit.ValidClaims(time.Now()), keyOf(signing)
	token, forged := signing.Sign(t, claims), other.Sign(t, claims)
	for range 2 {
		if !verifies(token, right) || verifies(token, keyOf(other)) || verifies(forged, right) {
			t.Fatal("only the right key and the right signature may verify")
		}
	}
	withoutSerial := jwks.NewSet(right.Keys)
	if withoutSerial.Serial = 0; verifies(forged, withoutSerial) {
		t.Error("an unknown token verifies under a set without a serial")
	}
	clear(right.Keys[0].Material.([]byte))
	if !verifies(token, right) {
		t.Error("a known signature was checked again")
	}
}

func TestAMemoIsBoundedAndKeepsWhatIsInUse(t *testing.T) {
	nth := func(n int) (token shortDigest) {
		binary.BigEndian.PutUint64(token[:], uint64(n))
		return token
	}
	memo := new(memo)
	for n := range 3 * generation {
		memo.note(nth(n), 1)
	}
	if held := len(memo.recent) + len(memo.older); held > 2*generation {
		t.Errorf("it holds %d signatures", held)
	}
	if memo.signer(nth(0)) != 0 || memo.signer(nth(2*generation-1)) != 1 {
		t.Error("it must forget the oldest, and keep a generation")
	}
}
