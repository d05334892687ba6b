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
		"certificate": certificateOf(t, key),
		"der":         string(block.Bytes),
		"bare":        base64.StdEncoding.EncodeToString(block.Bytes),
		"base64":      base64.StdEncoding.EncodeToString([]byte(key.PublicPEM)),
		"jwk":         asJSON(t, publicJWK(t, key, "current")),
		"jwks":        asJSON(t, plainKeySet(t, key)),
		"title":       "Production key\n" + key.PublicPEM,
		"quoted":      `"` + key.PublicPEM + `"`,
		"escaped":     strings.ReplaceAll(key.PublicPEM, "\n", `\n`),
		"one-line":    strings.ReplaceAll(key.PublicPEM, "\n", " "),
	})
	s := newServer(t)
	var caddyfile string
	for name, content := range forms {
		s.write(name, content)
		caddyfile += site(name+".path.test", guarded("jwt {\nissuer *\naudience *\nkey_file "+name+"\n}")) +
			site(name+".placeholder.test", guarded("jwt {\nissuer *\naudience *\nkey {file../"+name+"}\n}"))
	}
	s.start(caddyfile)
	valid, forged := token(t, nil), tokenOf(t, testkit.NamedKey(t, "RS256", "stranger"), nil)
	for name := range forms {
		for _, way := range []string{".path.test", ".placeholder.test"} {
			t.Run(name+way, func(t *testing.T) {
				s.at(name+way).get(t, "/", valid).passedAs(t, alice)
				s.at(name+way).get(t, "/", forged).refused(t, 401, "invalid_credential")
			})
		}
	}
}

func TestSettingsFilesAsSaved(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	s := newServer(t)
	for file, text := range map[string]string{
		"keys.toml":         keyTable("pipeline", " "+strings.ToUpper(hash)),
		"hash.txt":          hash + "\n",
		"moose.config.toml": mooseJWT(t),
		".env":              fmt.Sprintf("export MOOSE_INGEST_API_KEY='%s'\nMOOSE_CONSUMPTION_API_KEY = %q\nMOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS=Yes\n", strings.ToUpper(hash), hash),
	} {
		for name, content := range waysToSave(text) {
			s.write(name+"/"+file, content)
		}
	}
	var caddyfile string
	for name := range waysToSave("") {
		caddyfile += site(name+".keys.test", guarded("api_keys_file "+name+"/keys.toml")) +
			site(name+".hash.test", guarded("api_key pipeline {file../"+name+"/hash.txt}")) +
			site(name+".moose.test", guarded("moose "+name))
	}
	s.start(caddyfile)
	for name := range waysToSave("") {
		t.Run(name, func(t *testing.T) {
			s.at(name+".keys.test").get(t, "/", key).passedAs(t, keyHolder("pipeline"))
			s.at(name+".hash.test").get(t, "/", key).passedAs(t, keyHolder("pipeline"))
			moose := s.at(name + ".moose.test")
			moose.get(t, "/ingest", key).passedAs(t, keyHolder("ingest"))
			moose.get(t, "/api", key).refused(t, 401, "jwt_required")
			moose.get(t, "/api", token(t, nil)).passedAs(t, mooseUser)
		})
	}
}
