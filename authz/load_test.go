package authz_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestMistakesThatShowOnlyInKeysStopTheLoad(t *testing.T) {
	key := gatetest.UsualKey(t)
	for want, change := range map[string]func(*config.Gateway){
		"secret:":   func(g *config.Gateway) { g.JWT[0].Key, g.JWT[0].Secret = "", key.PublicPEM },
		"private":   func(g *config.Gateway) { g.JWT[0].Key = key.PrivatePEM },
		"none fits": func(g *config.Gateway) { g.JWT[0].Algorithms = []string{"RS256"} },
		"same hash": func(g *config.Gateway) { g.APIKeys[1].Hashes = g.APIKeys[0].Hashes },
		"refuse its own successors": func(g *config.Gateway) {
			g.JWT[0].Rotate.SigningKeyFile = gatetest.WriteFile(t, "", "other.pem", testkit.KeyFor(t, "EdDSA").PrivatePEM)
		},
		"no source is called nobody": func(g *config.Gateway) {
			g.APIKeysFile, g.Routes = gatetest.WriteFile(t, "", "keys.toml", "# none"), []config.Route{gatetest.Route("/", `"allow":["nobody"]`)}
		},
	} {
		settings := gatetest.Rotating(t)
		change(&settings)
		if _, err := authz.New(&settings, authz.Options{DataDir: t.TempDir()}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAShortSecretInBase64WorksWithAWarning(t *testing.T) {
	key := testkit.Key{Algorithm: "HS256", Secret: "\xfb\xff\xfe short"}
	for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawURLEncoding} {
		block := gatetest.Trusting(testkit.Key{})
		block.SecretBase64 = encoding.EncodeToString([]byte(key.Secret))
		g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{block}})
		g.Get(key.Sign(t, g.Claims(nil))).Want(gatetest.Passed)
		if g.Logs.FilterMessageSnippet("secret is short").Len() != 1 {
			t.Errorf("the log has %v", g.Logs.All())
		}
	}
}
