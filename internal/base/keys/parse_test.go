package keys

import (
	"crypto/ecdh"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"math/big"
	"slices"
	"strings"
	"testing"
)

// publicForms returns one public key in every container and spelling.
func publicForms(alg string) map[string]string {
	key := keysByAlg[alg]
	binary := map[string][]byte{"PUBLIC KEY": publicDER(key), "CERTIFICATE": selfSigned(key)}
	if alg == "RS256" {
		binary["RSA PUBLIC KEY"] = x509.MarshalPKCS1PublicKey(&rsaKey.PublicKey)
	}
	forms := map[string]string{}
	texts := map[string]string{"JWK": inJSON(jwkOf(key, nil)), "JWKS": setOf(jwkOf(key, nil)), "wrong label": armour("RSA PUBLIC KEY", publicDER(key))}
	for label, der := range binary {
		forms[label+" as DER"] = string(der)
		forms[label+" as DER with a line break"] = string(der) + "\n"
		lines := strings.SplitAfter(armour(label, der), "\n")
		texts[label] = armour(label, der)
		texts[label+" without armour"] = strings.Join(lines[1:len(lines)-2], "")
	}
	for container, text := range texts {
		for spelling, data := range spellings(text) {
			forms[container+", "+spelling] = data
		}
	}
	return forms
}

func TestEveryFormGivesTheSameKey(t *testing.T) {
	for alg, want := range keysByAlg {
		for form, data := range publicForms(alg) {
			got, skipped, err := Parse([]byte(data))
			if err != nil || len(skipped) != 0 || len(got) != 1 || !isKey(got[0], want) || got[0].ID != "" || got[0].Alg != "" {
				t.Errorf("%s, %s: %d keys, skipped %q, %v", alg, form, len(got), skipped, err)
			}
		}
	}
}

func TestNoFormOfAPublicKeyIsASecret(t *testing.T) {
	for alg := range keysByAlg {
		for form, data := range publicForms(alg) {
			_, err := Secret([]byte(data))
			wantError(t, alg+", "+form, err, "`key`")
		}
	}
}

func TestSeveralKeysInOneFile(t *testing.T) {
	for _, data := range []string{
		publicPEM(rsaKey) + "the next one:\n" + publicPEM(ecKey),
		armour("CERTIFICATE", selfSigned(rsaKey)) + armour("CERTIFICATE", selfSigned(ecKey)),
	} {
		got, _, err := Parse([]byte(data))
		if err != nil || len(got) != 2 || !isKey(got[0], rsaKey) || !isKey(got[1], ecKey) {
			t.Errorf("%d keys, %v", len(got), err)
		}
	}
}

func TestAnAuthorityInAChainDoesNotVerifyTokens(t *testing.T) {
	leaf := armour("CERTIFICATE", certify("leaf", rsaKey, "root", ecKey))
	root := armour("CERTIFICATE", certify("root", ecKey, "root", ecKey))
	farLeaf := armour("CERTIFICATE", certify("leaf", rsaKey, "intermediate", edKey))
	for name, chain := range map[string]string{"leaf first": leaf + root, "root first": root + leaf, "link missing": farLeaf + root} {
		got, skipped, err := Parse([]byte(chain))
		if err != nil || len(got) != 1 || !isKey(got[0], rsaKey) || len(skipped) != 1 {
			t.Errorf("%s: %d keys, skipped %q, %v", name, len(got), skipped, err)
		}
	}
}

func TestPrivateKeysAreRefused(t *testing.T) {
	privateJWK := jwkOf(edKey, members{"d": inBase64URL(edKey.Seed())})
	for name, text := range map[string]string{
		"PKCS#8":            privatePEM(rsaKey),
		"PKCS#1":            armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey)),
		"SEC 1":             armour("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(ecKey))),
		"labelled public":   strings.ReplaceAll(privatePEM(ecKey), "PRIVATE", "PUBLIC"),
		"after the public":  publicPEM(edKey) + privatePEM(edKey),
		"encrypted":         armour("ENCRYPTED PRIVATE KEY", []byte("opaque")),
		"JWK":               inJSON(privateJWK),
		"one entry of many": setOf(jwkOf(rsaKey, nil), privateJWK),
	} {
		for spelling, data := range spellings(text) {
			_, _, err := Parse([]byte(data))
			wantError(t, name+", "+spelling, err, "-pubout")
			_, err = Secret([]byte(data))
			wantError(t, name+", "+spelling+" as a secret", err, "`key`")
		}
	}
}

func TestUnusableKeysNameTheCause(t *testing.T) {
	clean := publicPEM(rsaKey)
	exchangeKey := must(x509.MarshalPKIXPublicKey(must(ecdh.X25519().GenerateKey(rand.Reader)).PublicKey()))
	huge := new(big.Int).SetBit(big.NewInt(1), maxRSABits, 1)
	for name, tc := range map[string]struct{ data, hint string }{
		"empty":           {"", "no key found"},
		"a path":          {"/etc/keys/public.pem", "no key found"},
		"small RSA":       {publicPEM(smallRSA), "1024 bits"},
		"small RSA JWK":   {inJSON(jwkOf(smallRSA, nil)), "1024 bits"},
		"huge RSA":        {inJSON(jwkOf(rsaKey, members{"n": inBase64URL(huge.Bytes())})), "16385 bits"},
		"exponent 1":      {inJSON(jwkOf(rsaKey, members{"e": "AQ"})), "invalid"},
		"even exponent":   {inJSON(jwkOf(rsaKey, members{"e": "BA"})), "invalid"},
		"off the curve":   {inJSON(jwkOf(ecKey, members{"y": jwkOf(ecKey, nil)["x"]})), "invalid"},
		"short Ed25519":   {inJSON(jwkOf(edKey, members{"x": "AQAB"})), "invalid"},
		"P-224":           {publicPEM(newEC(elliptic.P224())), "not supported"},
		"X25519":          {armour("PUBLIC KEY", exchangeKey), "not supported"},
		"no END":          {clean[:200], "cut short"},
		"a line lost":     {strings.Join(slices.Delete(strings.Split(clean, "\n"), 3, 4), "\n"), "damaged"},
		"second one cut":  {clean + clean[:200], "cut short"},
		"SSH":             {"ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me@laptop", "ssh-keygen"},
		"trailing comma":  {`{"kty":"OKP",}`, "not valid JSON"},
		"symmetric":       {`{"kty":"oct","k":"c2VjcmV0"}`, "`secret`"},
		"for encryption":  {inJSON(jwkOf(rsaKey, members{"use": "enc"})), "not a signature key"},
		"alg of another":  {inJSON(jwkOf(rsaKey, members{"alg": "HS256"})), "does not suit"},
		"no key in a set": {`{"keys":[]}`, "empty"},
	} {
		_, _, err := Parse([]byte(tc.data))
		wantError(t, name, err, tc.hint)
	}
}

func TestSecret(t *testing.T) {
	for _, text := range []string{"short", " spaces count \n", inBase64([]byte("thirty-two bytes of random stuff")), `{"a":"b"}`, "\x30\x00\xff\xfe"} {
		raw := []byte(text)
		key, err := Secret(raw)
		clear(raw)
		if err != nil || !key.SameMaterial(Key{Material: []byte(text)}) {
			t.Errorf("%q was not kept byte for byte: %v", text, err)
		}
	}
	for name, tc := range map[string]struct{ data, hint string }{
		"blank":           {" \n", "empty"},
		"symmetric JWK":   {`{"kty":"oct","k":"c2VjcmV0"}`, "JWK"},
		"damaged PEM":     {publicPEM(rsaKey)[:100], "`key`"},
		"PEM in Latin-1":  {"cl\xe9\n" + publicPEM(rsaKey), "`key`"},
		"small RSA":       {inBase64(publicDER(smallRSA)), "`key`"},
		"certificate map": {inJSON(members{"a": inBase64(selfSigned(ecKey))}), "`key`"},
	} {
		_, err := Secret([]byte(tc.data))
		wantError(t, name, err, tc.hint)
	}
}

func TestAKeyFitsOnlyItsFamily(t *testing.T) {
	for want, key := range map[string]Key{
		"RS256 RS384 RS512 PS256 PS384 PS512": {Material: rsaKey.Public()},
		"PS384":                               {Material: rsaKey.Public(), Alg: "PS384"},
		"ES256":                               {Material: ecKey.Public()},
		"ES384":                               {Material: keysByAlg["ES384"].Public()},
		"ES512":                               {Material: keysByAlg["ES512"].Public()},
		"EdDSA":                               {Material: edKey.Public()},
		"HS256 HS384 HS512":                   {Material: []byte("secret")},
		"":                                    {Material: []byte{}},
	} {
		fitting := slices.DeleteFunc(append(Algorithms(), "none", "", "rs256"), func(alg string) bool { return !key.Fits(alg) })
		if !slices.Equal(fitting, strings.Fields(want)) {
			t.Errorf("fits %q, want %q", fitting, want)
		}
	}
}

func TestSameMaterial(t *testing.T) {
	all := []Key{{Material: rsaKey.Public()}, {Material: smallRSA.Public()}, {Material: edKey.Public()}, {Material: []byte("a")}, {Material: []byte("b")}}
	for i, a := range all {
		for j, b := range all {
			b.ID = "other"
			if a.SameMaterial(b) != (i == j) {
				t.Errorf("keys %d and %d: same is %v", i, j, i != j)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{publicPEM(edKey), string(publicDER(edKey)), inBase64(publicDER(edKey)), privatePEM(edKey), inJSON(jwkOf(edKey, nil))} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, _, err := Parse(data)
		checkOutcome(t, got, err)
		if _, refused := Secret(data); err == nil && refused == nil {
			t.Error("a public key passes as a secret")
		}
	})
}

func checkOutcome(t *testing.T, got []Key, err error) {
	t.Helper()
	if (err == nil) != (len(got) > 0) {
		t.Fatalf("%d keys and error %v", len(got), err)
	}
	for _, key := range got {
		if checkPublic(key.Material) != nil || key.Fits("HS256") || !slices.ContainsFunc(Algorithms(), key.Fits) {
			t.Errorf("accepted an unusable %T", key.Material)
		}
	}
}
