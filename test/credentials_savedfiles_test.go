package test

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"maps"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

// waysToSave returns a text as editors and shells write it.
func waysToSave(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"clean": text, "crlf": crlf, "bom": "\ufeff" + crlf,
		"utf16le": inUTF16(binary.LittleEndian, "\ufeff"+crlf), "utf16be": inUTF16(binary.BigEndian, "\ufeff"+text),
		"spaces": "\n  " + strings.ReplaceAll(text, "\n", " \n  "), "unended": strings.TrimSpace(text),
	}
}

func TestKeyFilesAsSaved(t *testing.T) {
	t.Parallel()
	key := testkit.KeyFor(t, "RS256")
	block, _ := pem.Decode([]byte(key.PublicPEM))
	forms := waysToSave(key.PublicPEM)
	maps.Copy(forms, map[string]string{
		"pkcs1":       string(pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(key.Private.Public().(*rsa.PublicKey))})),
		"certificate": harness.CertificateOf(t, key),
		"der":         string(block.Bytes),
		"bare":        base64.StdEncoding.EncodeToString(block.Bytes),
		"base64":      base64.StdEncoding.EncodeToString([]byte(key.PublicPEM)),
		"jwk":         harness.AsJSON(t, harness.PublicJWK(t, key, "current")),
		"jwks":        harness.AsJSON(t, harness.PlainKeySet(t, key)),
		"title":       "Production key\n" + key.PublicPEM,
		"quoted":      `"` + key.PublicPEM + `"`,
		"escaped":     strings.ReplaceAll(key.PublicPEM, "\n", `\n`),
		"one-line":    strings.ReplaceAll(key.PublicPEM, "\n", " "),
	})
	s := harness.NewServer(t)
	var caddyfile string
	for name, content := range forms {
		s.Write(name, content)
		caddyfile += harness.Site(name+".path.test", harness.Guarded("jwt {\nissuer *\naudience *\nkey_file "+name+"\n}")) +
			harness.Site(name+".placeholder.test", harness.Guarded("jwt {\nissuer *\naudience *\nkey {file../"+name+"}\n}"))
	}
	s.Start(caddyfile)
	valid, forged := harness.Token(t, nil), harness.TokenOf(t, testkit.NamedKey(t, "RS256", "stranger"), nil)
	for name := range forms {
		for _, way := range []string{".path.test", ".placeholder.test"} {
			t.Run(name+way, func(t *testing.T) {
				s.At(name+way).Get(t, "/", valid).PassedAs(t, harness.Alice)
				s.At(name+way).Get(t, "/", forged).Refused(t, 401, "invalid_credential")
			})
		}
	}
}

func TestSettingsFilesAsSaved(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	s := harness.NewServer(t)
	for file, text := range map[string]string{
		"keys.toml":         harness.KeyTable("pipeline", " "+strings.ToUpper(hash)),
		"hash.txt":          hash + "\n",
		"moose.config.toml": harness.MooseJWT(t),
		".env":              fmt.Sprintf("export MOOSE_INGEST_API_KEY='%s'\nMOOSE_CONSUMPTION_API_KEY = %q\nMOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS=Yes\n", strings.ToUpper(hash), hash),
	} {
		for name, content := range waysToSave(text) {
			s.Write(name+"/"+file, content)
		}
	}
	var caddyfile string
	for name := range waysToSave("") {
		caddyfile += harness.Site(name+".keys.test", harness.Guarded("api_keys_file "+name+"/keys.toml")) +
			harness.Site(name+".hash.test", harness.Guarded("api_key pipeline {file../"+name+"/hash.txt}")) +
			harness.Site(name+".moose.test", harness.Guarded("moose "+name))
	}
	s.Start(caddyfile)
	for name := range waysToSave("") {
		t.Run(name, func(t *testing.T) {
			s.At(name+".keys.test").Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))
			s.At(name+".hash.test").Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))
			moose := s.At(name + ".moose.test")
			moose.Get(t, "/ingest", key).PassedAs(t, harness.KeyHolder("ingest"))
			moose.Get(t, "/api", key).Refused(t, 401, "jwt_required")
			moose.Get(t, "/api", harness.Token(t, nil)).PassedAs(t, harness.MooseUser)
		})
	}
}
