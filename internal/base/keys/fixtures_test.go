package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"maps"
	"math/big"
	"strings"
	"testing"
	"unicode/utf16"
)

var (
	rsaKey   = must(rsa.GenerateKey(rand.Reader, 2048))
	smallRSA = must(rsa.GenerateKey(rand.Reader, 1024))
	ecKey    = newEC(elliptic.P256())
	edKey    = ed25519.NewKeyFromSeed([]byte("a seed of exactly thirty-two b.."))

	keysByAlg = map[string]crypto.Signer{
		"RS256": rsaKey, "ES256": ecKey, "ES384": newEC(elliptic.P384()), "ES512": newEC(elliptic.P521()), "EdDSA": edKey,
	}

	inBase64    = base64.StdEncoding.EncodeToString
	inBase64URL = base64.RawURLEncoding.EncodeToString
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newEC(curve elliptic.Curve) *ecdsa.PrivateKey {
	return must(ecdsa.GenerateKey(curve, rand.Reader))
}

func armour(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func publicDER(key crypto.Signer) []byte { return must(x509.MarshalPKIXPublicKey(key.Public())) }

func publicPEM(key crypto.Signer) string { return armour("PUBLIC KEY", publicDER(key)) }

func privatePEM(key crypto.Signer) string {
	return armour("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

// certify sets the CA flag on a self-signed certificate, as OpenSSL does.
func certify(subject string, key crypto.Signer, issuer string, by crypto.Signer) []byte {
	return must(x509.CreateCertificate(rand.Reader,
		&x509.Certificate{Subject: pkix.Name{CommonName: subject}, IsCA: subject == issuer, BasicConstraintsValid: true},
		&x509.Certificate{Subject: pkix.Name{CommonName: issuer}}, key.Public(), by))
}

func selfSigned(key crypto.Signer) []byte { return certify("signer", key, "signer", key) }

type members = map[string]any

// jwkOf writes a public JWK without the library that reads it.
func jwkOf(key crypto.Signer, extra members) members {
	var jwk members
	switch public := key.Public().(type) {
	case *rsa.PublicKey:
		jwk = members{"kty": "RSA", "n": inBase64URL(public.N.Bytes()), "e": inBase64URL(big.NewInt(int64(public.E)).Bytes())}
	case *ecdsa.PublicKey:
		point := must(public.Bytes())[1:]
		jwk = members{"kty": "EC", "crv": public.Params().Name, "x": inBase64URL(point[:len(point)/2]), "y": inBase64URL(point[len(point)/2:])}
	case ed25519.PublicKey:
		jwk = members{"kty": "OKP", "crv": "Ed25519", "x": inBase64URL(public)}
	}
	maps.Copy(jwk, extra)
	return jwk
}

func inJSON(value any) string { return string(must(json.MarshalIndent(value, "", "  "))) }

func setOf(entries ...any) string { return inJSON(members{"keys": entries}) }

func inUTF16(text string, bigEndian bool) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		if bigEndian {
			unit = unit<<8 | unit>>8
		}
		raw = append(raw, byte(unit), byte(unit>>8))
	}
	return string(raw)
}

// spellings returns text as editors, shells and dashboards hand it over.
func spellings(text string) map[string]string {
	breaks := func(with string) string { return strings.ReplaceAll(text, "\n", with) }
	return map[string]string{
		"clean":               text,
		"trimmed":             strings.TrimSpace(text),
		"CRLF":                breaks("\r\n"),
		"CR":                  breaks("\r"),
		"byte-order mark":     "\ufeff" + text,
		"UTF-16LE":            inUTF16("\ufeff"+breaks("\r\n"), false),
		"UTF-16BE":            inUTF16("\ufeff"+text, true),
		"UTF-16 without mark": inUTF16(text, false),
		"indented":            "\n\t  " + breaks("\n\t  "),
		"title":               "Signing key (production):\n\n" + text,
		"double quotes":       `"` + text + `"`,
		"single quotes":       "'" + text + "'\n",
		"curly quotes":        "“" + text + "”",
		"literal \\n":         breaks(`\n`),
		"literal \\r\\n":      breaks(`\r\n`),
		"escaped twice":       breaks(`\\n`),
		"JSON string":         inJSON(text),
		"spaces":              breaks(" "),
		"no line breaks":      breaks(""),
		"base64":              inBase64([]byte(text)),
		"base64url":           inBase64URL([]byte(text)),
	}
}

func isKey(got Key, want crypto.Signer) bool { return got.SameMaterial(Key{Material: want.Public()}) }

func wantError(t *testing.T, name string, err error, hint string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), hint) {
		t.Errorf("%s: got %v, want an error with %q", name, err, hint)
	}
}
