package load

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/testkit"
)

// callers is how many credentials take turns, unless a benchmark says otherwise.
const callers = 1000

var appSecret = keyhash.Generate()

func claimsOf(user int) testkit.Claims {
	return testkit.ValidClaims(time.Now()).With(testkit.Claims{
		"sub": fmt.Sprint("user-", user), "roles": []string{"member"}, "scope": "read write", "exp": time.Now().Add(12 * time.Hour).Unix(),
	})
}

// signed is kept between benchmarks, since RSA signs slowly.
var signed []string

func tokens(b testing.TB, count int) []string {
	key, have := testkit.KeyFor(b, "RS256"), len(signed)
	if missing := count - have; missing > 0 {
		progress("signing %d tokens", missing)
		signed = append(signed, make([]string, missing)...)
		must(b, inParallel(missing, func(i int) error {
			signed[have+i] = key.Sign(b, claimsOf(have+i))
			return nil
		}))
	}
	return signed[:count]
}

// badTokens has one fault each.
func badTokens(b testing.TB, algorithm string) []string {
	key := testkit.KeyFor(b, algorithm)
	return []string{
		"",
		testkit.NamedKey(b, algorithm, "stranger").Sign(b, claimsOf(0)),
		key.Sign(b, claimsOf(0).With(testkit.Claims{"iss": "https://stranger.test/"})),
		key.Sign(b, claimsOf(0).With(testkit.Claims{"aud": "stranger"})),
		key.Sign(b, claimsOf(0).With(testkit.Claims{"exp": time.Now().Add(-time.Hour).Unix()})),
	}
}

func publicKeyFile(b testing.TB) string {
	return writeFile(b, "public.pem", testkit.KeyFor(b, "RS256").PublicPEM)
}

func jwtBlock(keySource string) string {
	return fmt.Sprintf("jwt {\nissuer %s\naudience %s\n%s\n}\n", testkit.Issuer, testkit.Audience, keySource)
}

const usualRoutes = "route /health public\nroute /ingest/*\nroute /api/*\n"

func jwtOptions(b testing.TB) string { return jwtBlock("key_file "+publicKeyFile(b)) + usualRoutes }

func newKeys(count int) []string {
	keys := make([]string, count)
	for i := range keys {
		keys[i] = keyhash.Generate()
	}
	return keys
}

func hashOf(b testing.TB, key string) string {
	hash, err := keyhash.Of(key)
	must(b, err)
	return hash.String()
}

// keysOption lists keys, and fills up to total with hashes that nobody uses.
func keysOption(b testing.TB, keys []string, total int) string {
	var file strings.Builder
	for i := range total {
		hash := fmt.Sprintf("%040x", i)
		if i < len(keys) {
			hash = hashOf(b, keys[i])
		}
		fmt.Fprintf(&file, "[keys.key%d]\nhashes = [%q]\nroles = [\"member\"]\n", i, hash)
	}
	return "api_keys_file " + writeFile(b, "keys.toml", file.String()) + "\n"
}

func appBlock(b testing.TB) string {
	return fmt.Sprintf("app web {\nsecret %s\nscopes read write\n}\n", hashOf(b, appSecret))
}

func appOptions(b testing.TB) string {
	return appBlock(b) + "route /health public\nroute /api/* {\nallow web\n}\n"
}

func redisOptions(b testing.TB, url string) string {
	return fmt.Sprintf("store redis %s\ntokens {\nsigning_key_file %s\n}\n", url, writeFile(b, "signing.pem", testkit.KeyFor(b, "ES256").PrivatePEM))
}
