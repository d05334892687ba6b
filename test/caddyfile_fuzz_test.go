package test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/authgate/authgate/caddymodule"
	"github.com/authgate/authgate/test/harness"
)

// FuzzCaddyfileOptions expects of any directive an error with its line, or a
// config that is the same, and still valid, after its way through JSON. It
// stops short of provisioning, which would read whatever file an input names.
func FuzzCaddyfileOptions(f *testing.F) {
	for _, archive := range goldenArchives(f) {
		for _, file := range archive.Files {
			if _, rest, found := strings.Cut(string(file.Data), "authgate"); found && strings.HasSuffix(file.Name, ".caddyfile") {
				f.Add(rest)
			}
		}
	}
	f.Fuzz(func(t *testing.T, rest string) {
		tokens, err := caddyfile.Tokenize([]byte("authgate "+rest), "Caddyfile")
		if err != nil || !utf8.ValidString(rest) {
			return
		}
		var parsed, loaded caddymodule.Handler
		if err := parsed.UnmarshalCaddyfile(caddyfile.NewDispenser(tokens)); err != nil {
			if !strings.Contains(err.Error(), "at Caddyfile:") {
				t.Fatalf("the error names no line: %v", err)
			}
			return
		}
		first, err := json.Marshal(parsed)
		harness.Must(t, err)
		harness.Must(t, caddy.StrictUnmarshalJSON(first, &loaded))
		harness.Must(t, loaded.Validate())
		second, err := json.Marshal(loaded)
		harness.Must(t, err)
		if !bytes.Equal(first, second) {
			t.Fatalf("the config changed on its way:\n%s\n%s", first, second)
		}
	})
}
