package gatetest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/testkit"
)

// Trusting returns a block for the tokens that key signs.
func Trusting(key testkit.Key) config.JWT {
	return config.JWT{Issuers: []string{testkit.Issuer}, Audiences: []string{testkit.Audience}, Key: key.PublicPEM, Secret: key.Secret}
}

// UsualKey is the key that [Usual] trusts.
func UsualKey(t testing.TB) testkit.Key { return testkit.KeyFor(t, "ES256") }

// The keys of the sources called pipeline and reports.
const (
	PipelineKey = "0123456789abcdef0123456789abcdef.fedcba9876543210fedcba9876543210"
	ReportsKey  = "a-key-that-a-client-already-holds"
)

// Usual accepts the tokens of [Gate.Token] and the two keys.
func Usual(t testing.TB, routes ...config.Route) config.Gateway {
	return config.Gateway{
		JWT: []config.JWT{Trusting(UsualKey(t))},
		APIKeys: []config.APIKey{
			{Name: "pipeline", Hashes: []string{HashOf(t, PipelineKey)}},
			{Name: "reports", Hashes: []string{HashOf(t, ReportsKey)}, Roles: []string{"reader"}, Scopes: []string{"read"}},
		},
		Routes: routes,
	}
}

// Route takes methods and paths, as in "GET POST /a /b", and more of its JSON.
func Route(head, members string) (r config.Route) {
	decoder := json.NewDecoder(strings.NewReader("{" + members + "}"))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&r); err != nil {
		panic(err)
	}
	for word := range strings.FieldsSeq(head) {
		if word[0] == '/' {
			r.Paths = append(r.Paths, word)
		} else {
			r.Methods = append(r.Methods, word)
		}
	}
	return r
}

// Limits reads the items of a JSON list of rate limits.
func Limits(items string) []config.Limit { return Route("", `"rate_limits": [`+items+`]`).RateLimits }

// HashOf returns an API key's hash, as the settings take it.
func HashOf(t testing.TB, key string) string {
	t.Helper()
	hash, err := keyhash.Of(key)
	if err != nil {
		t.Fatal(err)
	}
	return hash.String()
}

// WriteFile makes a new temporary folder if folder is empty.
func WriteFile(t testing.TB, folder, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(cmp.Or(folder, t.TempDir()), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Members for [Route].
const (
	Public   = `"public":true`
	Optional = `"optional":true`
	Deny     = `"deny":true`
)

// Scope is a member for [Route] that requires a scope.
func Scope(name string) string { return `"require":[{"scopes":["` + name + `"]}]` }

// Everywhere reads credentials from all kinds of source.
func Everywhere(t testing.TB, routes ...config.Route) config.Gateway {
	settings := Usual(t, routes...)
	settings.From = []config.From{{Header: "Authorization"}, {Header: "x-api-key"}, {Query: "access_token"}, {Cookie: "session"}}
	return settings
}

// Rotating gives successors of an hour, to tokens with under 15 minutes left.
func Rotating(t testing.TB, changes ...func(*config.JWT)) config.Gateway {
	settings := Everywhere(t, Route("/public", Public), Route("/admin", Scope("admin")))
	settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(time.Hour)}
	for _, change := range changes {
		change(&settings.JWT[0])
	}
	return settings
}

// RotatingApps turns rotation on for the JWTs of [Storage.Apps].
func RotatingApps(settings config.Gateway) config.Gateway {
	settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour)}
	return settings
}

// NamingTheJWT renames the jwt block of [Storage.Apps].
func NamingTheJWT(name string, settings config.Gateway) config.Gateway {
	settings.JWT[0].Name, settings.Apps[0].Exchange = name, []string{name}
	return settings
}

// KeyTable is one key of a keys file, with more lines.
func KeyTable(name, hash, more string) string {
	return fmt.Sprintf("[keys.%s]\nhashes = [%q]\n%s\n", name, hash, more)
}

// SigningKeyFile returns the path of a private key, which is the same for the same name.
func SigningKeyFile(t testing.TB, name string) string {
	return WriteFile(t, "", name+".pem", testkit.NamedKey(t, "ES256", name).PrivatePEM)
}
