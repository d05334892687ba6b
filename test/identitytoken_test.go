package test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// verifyWithJose prints, for each of $TOKENS, its source or why it is refused.
const verifyWithJose = `
import { createRemoteJWKSet, jwtVerify } from 'jose';
const keys = createRemoteJWKSet(new URL(process.env.JWKS));
for (const token of process.env.TOKENS.split(' ')) {
  const options = { issuer: 'authgate', audience: 'web', requiredClaims: ['exp'], maxTokenAge: '5m' };
  console.log(await jwtVerify(token, keys, options).then((result) => result.payload.source, (error) => error.code));
}`

func TestAnUpstreamVerifiesIdentityTokensWithItsOwnLibrary(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	// With this audience, only the key tells an access token from an identity token.
	options := harness.JWTBlock(t, "") + harness.WebApp("") + "api_key pipeline " + hash + "\nroute /open public\nidentity_token {\naudience web\n}\n"
	s := harness.NewServer(t)
	for i, algorithm := range []string{"ES256", "RS256", "EdDSA"} {
		if caddyfile := harness.Gateway(options + "tokens {\nalgorithm " + algorithm + "\n}"); i == 0 {
			s.Start(caddyfile)
		} else {
			s.Reload(caddyfile)
		}
		session := s.Granted(t, harness.Upgrading())
		var tokens []string
		for _, r := range []harness.Request{{Path: "/", Bearer: harness.Token(t, nil)}, {Path: "/", Bearer: key}, session.Calling()} {
			signed := strings.TrimPrefix(s.Do(t, r).Passed(t).Header.Get("Authorization"), "Bearer ")
			s.Do(t, r.As(signed)).Refused(t, 401, "invalid_credential")
			harness.WantHeader(t, s.Get(t, "/open", signed).Passed(t).Header, "Authorization")
			tokens = append(tokens, signed)
		}
		env := []string{"JWKS=" + s.URL("/auth/identity-jwks.json"), "TOKENS=" + strings.Join(append(tokens, session.Access), " ")}
		if got := harness.RunNode(t, env, "--input-type=module", "--eval", verifyWithJose); got != "default\npipeline\nweb\nERR_JWKS_NO_MATCHING_KEY\n" {
			t.Errorf("with %s, jose says:\n%s", algorithm, got)
		}
	}
}
