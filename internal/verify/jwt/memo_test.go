package jwt

import (
	"crypto/sha256"
	"encoding/binary"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/testkit"
)

func TestAMemoSpeaksOnlyForOneTokenAndOneKey(t *testing.T) {
	signing, other := testkit.KeyFor(t, "HS256"), testkit.NamedKey(t, "HS256", "other")
	keyOf := func(from testkit.Key) keys.Key {
		key, err := keys.Secret([]byte(from.Secret))
		if err != nil {
			t.Fatal(err)
		}
		return key
	}
	memo := new(Memo)
	verifies := func(raw string, key keys.Key) bool {
		sent, err := Parse(raw)
		if err != nil {
			t.Fatal(err)
		}
		sent.UseMemo(memo, sha256.Sum256([]byte(raw)))
		verified, _ := sent.SignedBy([]keys.Key{key})
		return verified
	}
	claims, right := testkit.ValidClaims(time.Now()), keyOf(signing)
	token, forged := signing.Sign(t, claims), other.Sign(t, claims)
	for range 2 {
		if !verifies(token, right) || verifies(token, keyOf(other)) || verifies(forged, right) {
			t.Fatal("only the right key and the right signature may verify")
		}
	}
	// Keys that were not made by their package share the serial 0.
	if verifies(forged, keys.Key{Material: right.Material}) {
		t.Error("an unknown token verifies under a key without a serial")
	}
	right.Material = []byte(other.Secret)
	if !verifies(token, right) {
		t.Error("a known signature was checked again")
	}
}

func TestAMemoIsBoundedAndKeepsWhatIsInUse(t *testing.T) {
	nth := func(n int) (token shortDigest) {
		binary.BigEndian.PutUint64(token[:], uint64(n))
		return token
	}
	memo := new(Memo)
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
