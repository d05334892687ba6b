package test

import (
	"strings"
	"testing"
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
	key, hash := newAPIKey(t)
	// With this audience, only the key tells an access token from an identity token.
	options := jwtBlock(t, "") + webApp("") + "api_key pipeline " + hash + "\nroute /open public\nidentity_token {\naudience web\n}\n"
	s := newServer(t)
	for i, algorithm := range []string{"ES256", "RS256", "EdDSA"} {
		if caddyfile := gateway(options + "tokens {\nalgorithm " + algorithm + "\n}"); i == 0 {
			s.start(caddyfile)
		} else {
			s.reload(caddyfile)
		}
		session := s.granted(t, upgrading())
		var tokens []string
		for _, r := range []request{{path: "/", bearer: token(t, nil)}, {path: "/", bearer: key}, session.calling()} {
			signed := strings.TrimPrefix(s.do(t, r).passed(t).header.Get("Authorization"), "Bearer ")
			s.do(t, r.as(signed)).refused(t, 401, "invalid_credential")
			wantHeader(t, s.get(t, "/open", signed).passed(t).header, "Authorization")
			tokens = append(tokens, signed)
		}
		env := []string{"JWKS=" + s.url("/auth/identity-jwks.json"), "TOKENS=" + strings.Join(append(tokens, session.Access), " ")}
		if got := runNode(t, env, "--input-type=module", "--eval", verifyWithJose); got != "default\npipeline\nweb\nERR_JWKS_NO_MATCHING_KEY\n" {
			t.Errorf("with %s, jose says:\n%s", algorithm, got)
		}
	}
}
