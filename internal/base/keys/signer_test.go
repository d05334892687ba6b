package keys

import (
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/golang-jwt/jwt/v5"
)

// signAndVerify returns the header of a token that key verified.
func signAndVerify(t *testing.T, signer Signer, typ string, key any) members {
	t.Helper()
	token, err := jwt.Parse(must(signer.Sign(typ, []byte(`{"sub":"ada"}`))), func(*jwt.Token) (any, error) { return key, nil })
	if err != nil {
		t.Fatal(err)
	}
	if subject := must(token.Claims.GetSubject()); subject != "ada" {
		t.Errorf("subject %q", subject)
	}
	return token.Header
}

func TestSignersSignWithTheirNaturalAlgorithm(t *testing.T) {
	for alg, key := range keysByAlg {
		signer := must(ParseSigner([]byte(privatePEM(key))))
		want := members{"alg": alg, "kid": signer.Key.ID, "typ": "at+jwt"}
		if got := signAndVerify(t, signer, "at+jwt", key.Public()); !maps.Equal(got, want) || !isKey(signer.Key, key) {
			t.Errorf("header %v, want %v", got, want)
		}
	}
}

func TestEveryFormOfAPrivateKeyHasItsThumbprintAsID(t *testing.T) {
	jwk := jwkOf(ecKey, members{"d": inBase64URL(must(ecKey.Bytes()))})
	sum := sha256.Sum256(fmt.Appendf(nil, `{"crv":"P-256","kty":"EC","x":%q,"y":%q}`, jwk["x"], jwk["y"]))
	for name, text := range map[string]string{
		"PKCS#8":           privatePEM(ecKey),
		"with parameters":  armour("EC PARAMETERS", []byte{6, 1, 1}) + armour("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(ecKey))),
		"with certificate": armour("CERTIFICATE", selfSigned(ecKey)) + privatePEM(ecKey),
		"JWK":              inJSON(jwk),
		"JWKS":             setOf(jwk),
	} {
		for spelling, data := range spellings(text) {
			if signer, err := ParseSigner([]byte(data)); err != nil || signer.Key.ID != inBase64URL(sum[:]) {
				t.Errorf("%s, %s: id %q, %v", name, spelling, signer.Key.ID, err)
			}
		}
	}
}

func TestUnusableSigningKeys(t *testing.T) {
	for name, tc := range map[string]struct{ data, hint string }{
		"public":         {publicPEM(ecKey), "needs a private key"},
		"public JWK":     {inJSON(jwkOf(ecKey, nil)), "needs a private key"},
		"two":            {privatePEM(ecKey) + privatePEM(edKey), "several"},
		"small RSA":      {privatePEM(smallRSA), "1024 bits"},
		"encrypted":      {armour("ENCRYPTED PRIVATE KEY", []byte("opaque")), "decrypt"},
		"OpenSSH":        {armour("OPENSSH PRIVATE KEY", []byte("opaque")), "ssh-keygen"},
		"for encryption": {inJSON(jwkOf(edKey, members{"d": inBase64URL(edKey.Seed()), "use": "enc"})), "not a signature key"},
		"odd halves":     {inJSON(jwkOf(ecKey, members{"d": inBase64URL(must(newEC(elliptic.P256()).Bytes()))})), "export it again"},
	} {
		_, err := ParseSigner([]byte(tc.data))
		wantError(t, name, err, tc.hint)
	}
}

func TestSigningAsAnotherIssuer(t *testing.T) {
	signer := must(ParseSigner([]byte(privatePEM(rsaKey))))
	if got := signAndVerify(t, signer.As("", "PS384"), "", rsaKey.Public()); !maps.Equal(got, members{"alg": "PS384"}) {
		t.Errorf("header %v", got)
	}
	secret := SecretSigner(must(Secret([]byte("shared"))))
	if got := signAndVerify(t, secret.As("k", ""), "", []byte("shared")); !maps.Equal(got, members{"alg": "HS256", "kid": "k"}) {
		t.Errorf("header %v", got)
	}
	for _, alg := range []string{"none", "HS256", "ES256"} {
		_, err := signer.As("", alg).Sign("", []byte("{}"))
		wantError(t, alg, err, "cannot sign")
	}
}

func TestCreateSigner(t *testing.T) {
	for _, alg := range []string{"ES256", "RS256", "EdDSA"} {
		path := filepath.Join(t.TempDir(), "new", "key.pem")
		created := must(CreateSigner(path, alg))
		if _, err := CreateSigner(path, "ES256"); !errors.Is(err, fs.ErrExist) {
			t.Errorf("over an existing key: %v", err)
		}
		if got := signAndVerify(t, must(LoadSigner(path)), "", created.Key.Material); got["alg"] != alg || got["kid"] != created.Key.ID {
			t.Errorf("%s: header %v", alg, got)
		}
		if mode := must(os.Stat(path)).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("mode %v", mode)
		}
		if files := must(os.ReadDir(filepath.Dir(path))); len(files) != 1 {
			t.Errorf("left behind: %v", files)
		}
	}
	_, err := CreateSigner(filepath.Join(t.TempDir(), "key.pem"), "HS256")
	wantError(t, "HS256", err, "choose ES256")
}
