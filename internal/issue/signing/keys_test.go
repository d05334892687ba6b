package signing_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// publishedKeys returns the algorithm of each key in the JWKS.
func publishedKeys(g *gatetest.Gate) (algorithms []string) {
	g.T.Helper()
	var set struct{ Keys []map[string]string }
	if err := json.Unmarshal(g.Send("GET /auth/jwks.json").Want(gatetest.Answered).Body.Bytes(), &set); err != nil {
		g.T.Fatal(err)
	}
	for _, key := range set.Keys {
		if algorithms = append(algorithms, key["alg"]); key["d"] != "" || key["kid"] == "" {
			g.T.Errorf("a published %s key is private, or has no id", key["alg"])
		}
	}
	return algorithms
}

func TestChangedSigningKeyEndsNoSession(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		one, two := gatetest.SigningKeyFile(t, "one"), gatetest.SigningKeyFile(t, "two")
		signedBy := func(files ...string) config.Gateway {
			settings := s.Apps(t)
			settings.Tokens.SigningKeyFiles = files
			return settings
		}
		g := gatetest.Start(t, signedBy(one))
		old := g.Upgrade(nil).Issued()
		g = g.ReloadWith(signedBy(two, one))
		g.Use(old.Access).Want(gatetest.Passed)
		if got := publishedKeys(g); len(got) != 2 {
			t.Errorf("the published keys are %q", got)
		}
		fresh := g.Upgrade(nil).Issued()

		g = g.ReloadWith(signedBy(two))
		g.Use(fresh.Access).Want(gatetest.Passed)
		g.Use(old.Access).Want(gatetest.Invalid)
		g.Use(g.Renew(old, nil).Issued().Access).Want(gatetest.Passed)
	})
}

func TestChangedAlgorithmEndsNoToken(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	g := gatetest.Start(t, settings)
	tokens := []string{g.Upgrade(nil).Issued().Access}
	for _, algorithm := range []string{"EdDSA", "RS256", "ES256"} {
		settings.Tokens.Algorithm = algorithm
		g = g.Restart(settings)
		token := g.Upgrade(nil).Issued().Access
		if header, _ := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[0]); !bytes.Contains(header, []byte(algorithm)) {
			t.Errorf("the header is %s, want %s", header, algorithm)
		}
		tokens = append(tokens, token)
		for _, token := range tokens {
			g.Use(token).Check(algorithm, gatetest.Passed)
		}
	}
	if got := publishedKeys(g); len(got) != 3 {
		t.Errorf("the published keys are %q", got)
	}
}
