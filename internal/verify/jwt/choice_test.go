package jwt_test

import (
	"encoding/json"
	"strings"
	"testing"

	"crypto/rsa"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func trustingSet(t *testing.T, members ...testkit.Claims) *gatetest.Gate {
	set, err := json.Marshal(testkit.Claims{"keys": members})
	if err != nil {
		t.Fatal(err)
	}
	return gatetest.Start(t, config.Gateway{JWT: []config.JWT{gatetest.Trusting(testkit.Key{PublicPEM: string(set)})}})
}

func rsaJWK(key testkit.Key) testkit.Claims {
	modulus := key.Private.Public().(*rsa.PublicKey).N.Bytes()
	return testkit.Claims{"kty": "RSA", "kid": "k", "e": "AQAB", "n": gatetest.Segment(string(modulus))}
}

func TestKeysThatShareAnIDOrHaveNone(t *testing.T) {
	first, second, other := gatetest.UsualKey(t), testkit.NamedKey(t, "ES256", "second"), testkit.KeyFor(t, "RS256")
	unnamed, numbered := testkit.NamedKey(t, "ES256", "unnamed"), testkit.NamedKey(t, "ES256", "numbered")
	const number = "9007199254740993" // a float would make it ...992
	g := trustingSet(t, gatetest.JWKOf(t, "k", first), rsaJWK(other), gatetest.JWKOf(t, "k", second),
		gatetest.JWKOf(t, "", unnamed).With(testkit.Claims{"kid": nil}), gatetest.JWKOf(t, number, numbered))
	for _, row := range []struct {
		name string
		key  testkit.Key
		kid  any
		want string
	}{
		{"the first of an id", first, "k", gatetest.Passed},
		{"another type under that id", other, "k", gatetest.Passed},
		{"the last of that id", second, "k", gatetest.Passed},
		{"that key under another id", second, "other", gatetest.Invalid},
		{"that key without an id", second, nil, gatetest.Passed},
		{"a key without an id", unnamed, nil, gatetest.Passed},
		{"a key without an id, under another key's", unnamed, "k", gatetest.Passed},
		{"an id that is a number", numbered, json.Number(number), gatetest.Passed},
		{"the number beside it", numbered, json.Number("9007199254740992"), gatetest.Invalid},
	} {
		g.Get(row.key.SignWithHeader(t, testkit.Claims{"kid": row.kid}, g.Claims(nil))).Check(row.name, row.want)
	}
}

func TestAKeyServesOnlyItsDeclaredAlgorithm(t *testing.T) {
	key := testkit.KeyFor(t, "PS256")
	g := trustingSet(t, rsaJWK(key).With(testkit.Claims{"alg": "PS256"}))
	for _, kid := range []any{"k", nil} {
		g.Get(key.SignWithHeader(t, testkit.Claims{"kid": kid}, g.Claims(nil))).Want(gatetest.Passed)
		g.Get(testkit.KeyFor(t, "RS256").SignWithHeader(t, testkit.Claims{"kid": kid}, g.Claims(nil))).Want(gatetest.Invalid)
	}
}

func TestRefusalsOfTheParserNameTheirCause(t *testing.T) {
	key := gatetest.UsualKey(t)
	settings := gatetest.Usual(t)
	g := gatetest.Start(t, settings)
	parts := strings.Split(g.Token(nil), ".")
	for token, cause := range map[string]string{
		testkit.KeyFor(t, "ES384").Sign(t, g.Claims(nil)):                               "has no ES384 key",
		testkit.KeyFor(t, "RS256").Sign(t, g.Claims(nil)):                               "has no RS256 key",
		key.SignWithHeader(t, testkit.Claims{"x": json.Number("1e999")}, g.Claims(nil)): "a number that is out of range",
		gatetest.Segment(`{"alg":"none"}`) + "." + parts[1] + ".":                       `the algorithm is "none"`,
		parts[0] + "." + parts[1] + ".!":                                                "its signature is not base64url",
		parts[0] + ".!." + parts[2]:                                                     "illegal base64",
		parts[0] + "." + gatetest.Segment("null") + "." + parts[2]:                      "not a JSON object",
		g.Token(testkit.Claims{"exp": nil}):                                             "has no exp",
	} {
		told, err := authz.Explain(&settings, authz.Options{Now: g.Now}, nil, gatetest.Request("GET /", gatetest.Bearer(token)))
		if err != nil || !strings.Contains(told.Cause, cause) {
			t.Errorf("explain gave %+v and %v, want %q", told, err, cause)
		}
	}
}

func TestASignatureCountsOnlyForTheBlockThatHasItsKey(t *testing.T) {
	staffKey := testkit.NamedKey(t, "ES256", "staff")
	settings, staff := gatetest.Usual(t), gatetest.Trusting(staffKey)
	staff.Name, staff.Audiences = "staff", []string{"staff"}
	settings.JWT = append(settings.JWT, staff)
	g := gatetest.Start(t, settings)
	g.Get(staffKey.Sign(t, g.Claims(testkit.Claims{"aud": "staff"}))).Want(gatetest.Passed)
	if got := g.Get(g.Token(testkit.Claims{"aud": "staff"})).Verdict(); got == gatetest.Passed {
		t.Error("the first block's key has signed for the second")
	}
}

func TestASignatureHasOneSpelling(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t))
	token := g.Token(nil)
	last := len(token) - 1
	g.Get(token).Want(gatetest.Passed)
	g.Get(token[:last]+string(token[last]+1)).Check("unused bits that are set", gatetest.Invalid)
	for _, skipped := range []string{"\n", "\r"} {
		g.Get(token[:last]+skipped+token[last:]).Check("a line break", gatetest.Invalid)
	}
}
