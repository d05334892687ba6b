package load

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/testkit"
)

// input is a file of calls for wrk.
type input struct {
	file  string
	count int
	first call
}

// writeInput stores what all bearers start with once, and then each call's path and the rest of its bearer.
func writeInput(b testing.TB, shared string, count int, nth func(int) call) input {
	in := input{file: filepath.Join(b.TempDir(), "input"), count: count}
	file, err := os.Create(in.file)
	must(b, err)
	out := bufio.NewWriter(file) // Flush reports the error of any write
	_, _ = fmt.Fprintln(out, shared)
	for i := range count {
		c := nth(i)
		if i == 0 {
			in.first = c
		}
		_, _ = fmt.Fprintf(out, "%s\n%s\n", c.path, c.bearer[len(shared):])
	}
	// Writing back later would take time from a round.
	must(b, errors.Join(out.Flush(), file.Sync(), file.Close()))
	return in
}

func inputOf(b testing.TB, bearers ...string) input {
	return writeInput(b, "", len(bearers), func(i int) call { return call{usualPath, bearers[i]} })
}

func uuid() string {
	high, low := rand.Uint64(), rand.Uint64()
	return fmt.Sprintf("%08x-%04x-4%03x-a%03x-%012x", high>>32, high>>16&0xffff, high&0xfff, low>>52, low&(1<<48-1))
}

// providerClaims bring a token to 1.5 KB.
func providerClaims() testkit.Claims {
	groups := make([]string, 10)
	for i := range groups {
		groups[i] = uuid()
	}
	claims := claimsOf(0)
	return claims.With(testkit.Claims{
		"sub": nil, "jti": nil, "nbf": claims["iat"], "auth_time": claims["iat"],
		"roles": []string{"member", "analyst", "ingest-writer"}, "scope": "openid profile email read write",
		"azp": uuid(), "tid": uuid(), "groups": groups, "acr": "1", "amr": []string{"pwd", "mfa"},
		"name": "Alice Example", "given_name": "Alice", "family_name": "Example", "locale": "en-GB", "email_verified": true,
		"picture": "https://pictures.issuer.test/avatars/default.png", "allowed-origins": []string{"https://app.example.test"},
	})
}

// fleetOf has count tokens of a provider's size. They are HS256, for quick
// signing, and what differs comes last, which keeps the file small.
func fleetOf(b testing.TB, count int) input {
	progress("signing %d tokens", count)
	common, err := json.Marshal(providerClaims())
	must(b, err)
	encode, secret := base64.RawURLEncoding.EncodeToString, []byte(testkit.KeyFor(b, "HS256").Secret)
	head := strings.TrimSuffix(string(common), "}")
	whole := len(head) / 3 * 3 // base64 takes three bytes at a time
	shared := encode([]byte(`{"alg":"HS256","typ":"JWT"}`)) + "." + encode([]byte(head[:whole]))
	in := writeInput(b, shared, count, func(i int) call {
		text := shared + encode(fmt.Appendf(nil, `%s,"email":"user-%07d@example.test","jti":%q,"sub":%q}`, head[whole:], i, uuid(), uuid()))
		signature, err := jwt.SigningMethodHS256.Sign(text, secret)
		must(b, err)
		return call{usualPath, text + "." + encode(signature)}
	})
	progress("each has %d bytes", len(in.first.bearer))
	return in
}
