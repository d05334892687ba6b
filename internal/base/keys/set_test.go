package keys

import (
	"encoding/base64"
	"strings"
	"testing"
)

func TestSetsAsProvidersPublishThem(t *testing.T) {
	certificate := selfSigned(rsaKey)
	chain := []string{inBase64(certificate)}
	set := func(extra members) string {
		extra["kid"] = "7"
		return setOf(jwkOf(rsaKey, extra))
	}
	for name, tc := range map[string]struct {
		document, alg string
		skipped       int
	}{
		"Google, Okta":         {set(members{"alg": "RS256", "use": "sig"}), "RS256", 0},
		"Auth0: a wrong x5t":   {set(members{"alg": "RS256", "x5c": chain, "x5t": inBase64URL([]byte(strings.Repeat("AB", 20)))}), "RS256", 0},
		"Entra ID: no alg":     {set(members{"use": "sig", "x5c": chain, "issuer": "https://login.example.com/{tenantid}/v2.0"}), "", 0},
		"Supabase: key_ops":    {set(members{"key_ops": []string{"verify"}, "ext": true}), "", 0},
		"Firebase: a map":      {inJSON(members{"7": armour("CERTIFICATE", certificate)}), "", 0},
		"padded base64":        {set(members{"n": base64.StdEncoding.EncodeToString(rsaKey.N.Bytes())}), "", 0},
		"leading zero":         {set(members{"n": inBase64URL(append([]byte{0}, rsaKey.N.Bytes()...))}), "", 0},
		"certificate alone":    {setOf(members{"kty": "RSA", "kid": "7", "x5c": chain}), "", 0},
		"numeric id":           {setOf(jwkOf(rsaKey, members{"kid": 7})), "", 0},
		"byte-order mark":      {"\ufeff" + set(members{}), "", 0},
		"Keycloak: one enc":    {setOf(jwkOf(ecKey, members{"use": "enc"}), jwkOf(rsaKey, members{"kid": "7"})), "", 1},
		"Cloudflare: siblings": {inJSON(members{"keys": []any{jwkOf(rsaKey, members{"kid": "7"})}, "public_cert": members{"kid": "7"}}), "", 0},
	} {
		got, skipped, err := ParseSet([]byte(tc.document))
		if err != nil || len(got) != 1 || !isKey(got[0], rsaKey) || got[0].ID != "7" || got[0].Alg != tc.alg || len(skipped) != tc.skipped {
			t.Errorf("%s: %d keys, skipped %q, %v", name, len(got), skipped, err)
		}
	}
}

func TestAnUnusableEntryIsSkipped(t *testing.T) {
	for hint, entry := range map[string]any{
		"symmetric":     members{"kty": "oct", "k": "c2VjcmV0"},
		"private":       jwkOf(edKey, members{"d": inBase64URL(edKey.Seed())}),
		"its use":       jwkOf(rsaKey, members{"use": "enc"}),
		"key_ops":       jwkOf(rsaKey, members{"key_ops": []string{"encrypt"}}),
		"its alg is":    jwkOf(rsaKey, members{"alg": "RSA-OAEP"}),
		"does not suit": jwkOf(ecKey, members{"alg": "ES384"}),
		"1024 bits":     jwkOf(smallRSA, nil),
		"not supported": members{"kty": "AKP", "pub": "AQAB"},
		"missing":       members{"kty": "RSA"},
		"key 1":         "text",
	} {
		got, skipped, err := ParseSet([]byte(setOf(entry, jwkOf(ecKey, nil))))
		if err != nil || len(got) != 1 || !isKey(got[0], ecKey) || len(skipped) != 1 || !strings.Contains(skipped[0], hint) {
			t.Errorf("%s: %d keys, skipped %q, %v", hint, len(got), skipped, err)
		}
	}
}

func TestADocumentWithoutKeysIsAnError(t *testing.T) {
	for _, document := range []string{"", "{}", "null", "[]", `{"keys":[]}`, `{"keys":null}`, `{"error":"busy"}`, "<html>{}</html>", setOf(jwkOf(ecKey, nil))[:60]} {
		_, _, err := ParseSet([]byte(document))
		wantError(t, document, err, "the key set")
	}
}

func TestJWKSHoldsPublicKeysOnly(t *testing.T) {
	for alg, private := range keysByAlg {
		document := must(JWKS([]Key{{Material: []byte("secret")}, {ID: "a", Alg: alg, Material: private.Public()}}))
		got, skipped, err := ParseSet(document)
		if err != nil || len(skipped) != 0 || len(got) != 1 || !isKey(got[0], private) || got[0].ID != "a" || got[0].Alg != alg {
			t.Errorf("%s: %s, %v", alg, document, err)
		}
	}
	if got := string(must(JWKS(nil))); got != `{"keys":[]}` {
		t.Errorf("without keys: %s", got)
	}
}

func FuzzParseSet(f *testing.F) {
	f.Add([]byte(setOf(jwkOf(edKey, members{"kid": "a", "alg": "EdDSA"}))))
	f.Add([]byte(setOf(jwkOf(ecKey, nil), members{"kty": "oct", "k": "AQ"})))
	f.Add([]byte(inJSON(members{"a": publicPEM(edKey)})))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, _, err := ParseSet(data)
		checkOutcome(t, got, err)
	})
}
