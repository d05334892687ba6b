package moose

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/authgate/authgate/internal/base/keys"
)

func TestFilesAsSaved(t *testing.T) {
	clean := fixture{
		toml:   "[jwt]\nsecret = \"\"\"\na\nb\n\"\"\"\naudience = \"é\"\n",
		dotenv: "MOOSE_JWT_ISSUER=iss\nMOOSE_ADMIN_TOKEN=" + testKey + "\n",
	}
	want, _ := clean.mustLoad(t)
	for name, save := range map[string]func(string) string{
		"BOM":           func(text string) string { return "\ufeff" + text },
		"CRLF":          func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") },
		"no line end":   strings.TrimSpace,
		"spaces around": func(text string) string { return "\n  " + strings.ReplaceAll(text, "=", " =\t") + " " },
		"UTF-16": func(text string) string {
			var raw []byte
			for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
				raw = binary.LittleEndian.AppendUint16(raw, unit)
			}
			return string(raw)
		},
	} {
		got, _ := fixture{toml: save(clean.toml), dotenv: save(clean.dotenv)}.mustLoad(t)
		if !reflect.DeepEqual(factsOf(got), factsOf(want)) {
			t.Errorf("%s: got %q, want %q", name, factsOf(got), factsOf(want))
		}
	}
}

func TestPublicKeyAsWritten(t *testing.T) {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	der, err := x509.MarshalPKIXPublicKey(&private.PublicKey)
	if err != nil {
		t.Fatal(err)
	}
	lines := string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
	escaped := strings.ReplaceAll(lines, "\n", `\n`)
	want, _, err := keys.Parse([]byte(lines))
	if err != nil {
		t.Fatal(err)
	}
	same := func(a, b keys.Key) bool { return a.ID == b.ID && a.Alg == b.Alg && a.SameMaterial(b) }
	const rest, name = "[jwt]\nissuer = 'iss'\naudience = 'aud'\n", "MOOSE_JWT_PUBLIC_KEY"
	for _, f := range []fixture{
		{toml: rest + `secret = """` + "\n" + lines + `"""`},
		{toml: rest + `secret = "` + escaped + `"`},
		{toml: rest + `secret = '` + escaped + `'`},
		{toml: rest, dotenv: name + `="` + lines + `"`},
		{toml: rest, dotenv: name + `='` + lines + `'`},
		{toml: rest, dotenv: name + `="` + escaped + `"`},
		{toml: rest, dotenv: name + `='` + escaped + `'`},
		{toml: rest, dotenv: name + "=" + escaped},
		{toml: rest, env: vars{name: lines}},
		{toml: rest, env: vars{name: escaped}},
	} {
		p, _ := f.mustLoad(t)
		if got, _, err := keys.Parse([]byte(p.JWT.Key)); err != nil || !slices.EqualFunc(got, want, same) {
			t.Errorf("%+v: got another key, or %v", f, err)
		}
	}
}
