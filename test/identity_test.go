package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestWhatTheUpstreamGets(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	options := harness.JWTBlock(t, "") + "api_key pipeline " + hash + "\nroute /public public\nroute /optional optional\n"
	s := harness.StartServer(t, harness.Gateway(options)+
		harness.Site("all.test", harness.Guarded(options+"forward_credential all"))+
		harness.Site("none.test", harness.Guarded(options+"forward_credential none"))+
		harness.Site("placeholders.test", "authgate {\n"+options+"}\n"+
			`respond "{http.auth.user.id}|{http.auth.user.method}|{http.auth.user.source}|{http.auth.user.roles}|{http.auth.user.scopes}"
			respond /claim "{http.auth.user.claims.org.id} {http.auth.user.claims.org.name}"`))
	valid := harness.Token(t, nil)

	t.Run("roles and scopes", func(t *testing.T) {
		s.Get(t, "/", harness.Token(t, testkit.Claims{"roles": []string{"admin", "editor"}, "scope": "read write"})).
			PassedAs(t, harness.Identity{"Method": "jwt", "Source": "default", "User": "alice", "Roles": "admin,editor", "Scopes": "read,write"})
	})
	t.Run("a token without a user", func(t *testing.T) {
		s.Get(t, "/", harness.Token(t, testkit.Claims{"sub": nil})).PassedAs(t, harness.Identity{"Method": "jwt", "Source": "default"})
	})
	t.Run("values cannot break out of their header", func(t *testing.T) {
		for user, want := range map[string]string{
			"a\r\nX-Authgate-Roles: admin": "a%0D%0AX-Authgate-Roles: admin",
			" zoë 100% ":                   "%20zo%C3%AB 100%25%20",
			"{env.PORT}":                   "{env.PORT}",
		} {
			s.Get(t, "/", harness.Token(t, testkit.Claims{"sub": user, "roles": []string{"guest,admin"}})).
				PassedAs(t, harness.Identity{"Method": "jwt", "Source": "default", "User": want, "Roles": "guest%2Cadmin"})
		}
	})

	var forgedLines string
	for _, name := range strings.Fields(`X-Authgate-User x-authgate-roles X-AUTHGATE-SCOPES X-Authgate-Method X-Authgate-Source
		X-Authgate-Client-User X_Authgate_User X.Authgate.User`) {
		forgedLines += name + ": forged\n"
	}
	for _, caller := range []struct {
		name, path, authorization string
		want                      harness.Identity
	}{
		{"JWT", "/", "Authorization: Bearer " + valid + "\n", harness.Alice},
		{"key", "/", "Authorization: Bearer " + key + "\n", harness.KeyHolder("pipeline")},
		{"public", "/public", "", nil},
		{"optional", "/optional", "", nil},
	} {
		head := "POST " + caller.path + "\n" + caller.authorization
		check := func(t *testing.T, got harness.Reply) {
			t.Helper()
			got.PassedAs(t, caller.want)
			if seen := fmt.Sprint(got.Seen.Header, got.Seen.Trailer); strings.Contains(seen, "forged") {
				t.Errorf("the upstream got %s", seen)
			}
			for name := range got.Seen.Trailer {
				if strings.Contains(strings.ToLower(name), "authgate") {
					t.Errorf("the upstream was promised the trailer %s", name)
				}
			}
		}
		t.Run("forged headers/"+caller.name, func(t *testing.T) {
			check(t, s.Raw(t, head+forgedLines+forgedLines, ""))
		})
		t.Run("forged trailers/"+caller.name, func(t *testing.T) {
			for _, announced := range []string{"", "Trailer: X-Checksum", "Trailer: X-Authgate-User, X_Authgate_User"} {
				got := s.Raw(t, head+"Transfer-Encoding: chunked\n"+announced, "5\nhello\n0\n"+forgedLines+"\n")
				check(t, got)
				if got.Body != "hello" {
					t.Errorf("the body arrived as %q", got.Body)
				}
			}
		})
		t.Run("named in Connection/"+caller.name, func(t *testing.T) {
			got := s.Raw(t, head+"X-Hop: 1\nConnection: X-Hop, x-authgate-user ,X-Authgate-Method\nConnection: X-AUTHGATE-SOURCE", "")
			check(t, got)
			harness.WantHeader(t, got.Seen.Header, "X-Hop")
		})
	}
	t.Run("forged headers over HTTP/2", func(t *testing.T) {
		s.OverHTTP2(t).Do(t, harness.Request{Path: "/", Bearer: key, Header: http.Header{"X-Authgate-User": {"forged"}}}).
			PassedAs(t, harness.KeyHolder("pipeline"))
	})

	t.Run("forward_credential", func(t *testing.T) {
		for name, forwarded := range map[string]map[string]bool{
			"default.test": {valid: true}, "all.test": {valid: true, key: true}, "none.test": {},
		} {
			for _, credential := range []string{valid, key} {
				var want []string
				if forwarded[credential] {
					want = []string{"Bearer " + credential}
				}
				harness.WantHeader(t, s.At(name).Get(t, "/", credential).Passed(t).Header, "Authorization", want...)
				harness.WantHeader(t, s.At(name).Get(t, "/public", credential).Passed(t).Header, "Authorization", "Bearer "+credential)
			}
		}
	})
	t.Run("placeholders", func(t *testing.T) {
		rich := harness.Token(t, testkit.Claims{
			"roles": []string{"admin", "editor"}, "scp": []string{"read"},
			"org": testkit.Claims{"id": 9007199254740993, "name": "{env.PORT}"},
		})
		for _, c := range []struct{ path, credential, want string }{
			{"/", rich, "alice|jwt|default|admin,editor|read"},
			{"/", key, "source:pipeline|api_key|pipeline||"},
			{"/claim", rich, "9007199254740993 {env.PORT}"},
		} {
			if got := s.At("placeholders.test").Get(t, c.path, c.credential); got.Body != c.want {
				t.Errorf("%s, want %q", got, c.want)
			}
		}
	})
	t.Run("the access log names the caller", func(t *testing.T) {
		s.Get(t, "/logged", valid).Passed(t)
		s.Logs.Await(t, "http.log.access", "/logged", `"user_id":"alice"`)
	})
}

// Caddy drops names with "_" or "." unless it is told to expect them. Then the
// gateway is all that stands before an upstream that reads them as "-".
func TestOtherSpellingsOfHeaders(t *testing.T) {
	t.Parallel()
	const (
		underscored = "X_Authgate_User X-Authgate_Roles x_authgate.client-user X_Original_URL"
		dotted      = "X.Authgate.User X-Authgate.Scopes X.Rewrite.URL"
	)
	key, hash := harness.NewAPIKey(t)
	globals := strings.Replace(harness.GlobalOptions, "servers {", "servers {"+
		"\nexpected_underscore_headers X_Harmless X_HTTP_Method_Override "+underscored+
		"\nexpected_dot_headers X.Harmless "+dotted, 1)
	s := harness.StartServer(t, globals+harness.Gateway("api_key pipeline "+hash+"\nroute /public public\nroute POST /items\nroute DELETE /items deny"))

	lines := "\nAuthorization: Bearer " + key + "\nX_Harmless: kept\nX.Harmless: kept"
	for _, name := range strings.Fields(underscored + " " + dotted) {
		lines += "\n" + name + ": forged"
	}
	for _, path := range []string{"/", "/public"} {
		seen := s.Raw(t, "GET "+path+lines, "").Passed(t)
		harness.WantHeader(t, seen.Header, "X_Harmless", "kept")
		harness.WantHeader(t, seen.Header, "X.Harmless", "kept")
		if strings.Contains(fmt.Sprint(seen.Header), "forged") {
			t.Errorf("on %s the upstream got %v", path, seen.Header)
		}
	}
	s.Raw(t, "POST /items"+lines+"\nX_HTTP_Method_Override: DELETE", "").Refused(t, 400, "ambiguous_request")
}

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
