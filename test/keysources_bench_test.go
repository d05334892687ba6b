package test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/keyhash"
	"github.com/authgate/authgate/internal/testkit"
)

// BenchmarkKeySources shows that a known caller costs the same wherever its key
// comes from, and however many keys there are.
func BenchmarkKeySources(b *testing.B) {
	key := testkit.KeyFor(b, "RS256")
	provider := httptest.NewServer(answering(asJSON(b, testkit.Claims{"keys": []testkit.Claims{publicJWK(b, key, "current")}})))
	defer provider.Close()
	signed := key.Sign(b, aliceClaims())
	static := config.JWT{Issuers: []string{testkit.Issuer}, Audiences: []string{testkit.Audience}}
	remote := static
	static.Key, remote.JWKSURL = key.PublicPEM, provider.URL
	b.Run("static JWT key", func(b *testing.B) { decideRepeatedly(b, &config.Gateway{JWT: []config.JWT{static}}, signed) })
	b.Run("remote JWT key", func(b *testing.B) { decideRepeatedly(b, &config.Gateway{JWT: []config.JWT{remote}}, signed) })

	apiKey := keyhash.Generate()
	hash, err := keyhash.Of(apiKey)
	must(b, err)
	for _, count := range []int{1, 100_000} {
		var text strings.Builder
		text.WriteString(keyTable("caller", hash.String()))
		for i := 1; i < count; i++ {
			text.WriteString(keyTable(fmt.Sprint("key", i), fmt.Sprintf("%040x", i)))
		}
		path := filepath.Join(b.TempDir(), "keys.toml")
		must(b, os.WriteFile(path, []byte(text.String()), 0o600))
		b.Run(fmt.Sprintf("file of %d API keys", count), func(b *testing.B) { decideRepeatedly(b, &config.Gateway{APIKeysFile: path}, apiKey) })
	}
}

func decideRepeatedly(b *testing.B, settings *config.Gateway, bearer string) {
	log, lines := observer.New(zap.InfoLevel)
	g, err := authz.New(settings, authz.Options{Logger: zap.New(log)})
	must(b, err)
	defer func() { _ = g.Close() }()
	must(b, g.Start())
	// The watcher reads the file once more after the start, which is no cost of a request.
	for deadline := time.Now().Add(patience); settings.APIKeysFile != "" && lines.FilterMessageSnippet("applied").Len() == 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatal("the keys file was not applied")
		}
	}
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set("Authorization", "Bearer "+bearer)
	g.Decide(r)
	b.ReportAllocs()
	for b.Loop() {
		if d := g.Decide(r); d.Identity() == nil {
			b.Fatal("the caller was refused")
		}
	}
}
