package test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestRefusals(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, testRefusals)
}

func testRefusals(t *testing.T, p harness.Protocol) {
	key, hash := harness.NewAPIKey(t)
	expiredKey, expiredHash := harness.NewAPIKey(t)
	unknownKey, _ := harness.NewAPIKey(t)
	options := harness.GlobalOptions
	if p != harness.HTTP1 { // here Caddy's own limit for all headers would come first
		options = harness.WithServerOptions("max_header_size 32KiB")
	}
	s := p.StartServer(t, options+harness.Gateway(harness.JWTBlock(t, "")+fmt.Sprintf(`
		api_key pipeline %s
		api_key retired %s {
			expires 2020-01-01
		}
		route /jwt-only enforce_jwt
		route /keys-only {
			allow api_key
		}
		route /closed deny
		jwt down {
			issuer https://down.test/
			audience analytics
			jwks_url http://%s/keys
		}`, hash, expiredHash, harness.Loopback(testkit.Port(t)))))
	valid, stranger := harness.Token(t, nil), testkit.NamedKey(t, "RS256", "stranger")
	s.Get(t, "/", valid).PassedAs(t, harness.Alice) // now cached, which must change no verdict
	s.Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))

	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + strings.Split(valid, ".")[1] + "."
	publicKeyAsSecret := testkit.Key{Algorithm: "HS256", Secret: testkit.KeyFor(t, "RS256").PublicPEM}
	critical := testkit.KeyFor(t, "RS256").SignWithHeader(t, testkit.Claims{"crit": []string{"x"}, "x": 1}, testkit.ValidClaims(time.Now()))
	otherPayload := harness.Token(t, testkit.Claims{"sub": "mallory"})
	spliced := otherPayload[:strings.LastIndex(otherPayload, ".")] + valid[strings.LastIndex(valid, "."):]

	for _, c := range []struct {
		name, path, credential string
		status                 int
		code                   string
	}{
		{"nothing", "/", "", 401, "missing_credential"},
		{"garbage", "/", "garbage", 401, "invalid_credential"},
		{"dots", "/", "..", 401, "invalid_credential"},
		{"not UTF-8", "/", strings.Repeat("\xff\xfe", 15), 401, "invalid_credential"},
		{"unknown key", "/", unknownKey, 401, "invalid_credential"},
		{"a hash as the key", "/", hash, 401, "invalid_credential"},
		{"a key with more after it", "/", key + "0", 401, "invalid_credential"},
		{"expired key", "/", expiredKey, 401, "key_expired"},
		{"another signer", "/", harness.TokenOf(t, stranger, nil), 401, "invalid_credential"},
		{"another signer's expired token", "/", harness.TokenOf(t, stranger, testkit.Claims{"exp": harness.In(-time.Hour)}), 401, "invalid_credential"},
		{"another signer's audience", "/", harness.TokenOf(t, stranger, testkit.Claims{"aud": "other"}), 401, "invalid_credential"},
		{"a cached signature on other claims", "/", spliced, 401, "invalid_credential"},
		{"alg none", "/", unsigned, 401, "invalid_credential"},
		{"the public key as a secret", "/", harness.TokenOf(t, publicKeyAsSecret, nil), 401, "invalid_credential"},
		{"unknown crit", "/", critical, 401, "invalid_credential"},
		{"a logout token", "/", testkit.KeyFor(t, "RS256").SignWithHeader(t, testkit.Claims{"typ": "logout+jwt"}, harness.AliceClaims()), 401, "invalid_credential"},
		{"no exp", "/", harness.Token(t, testkit.Claims{"exp": nil}), 401, "invalid_credential"},
		{"another issuer", "/", harness.Token(t, testkit.Claims{"iss": "https://other.test/"}), 401, "invalid_credential"},
		{"expired", "/", harness.Token(t, testkit.Claims{"exp": harness.In(-time.Minute)}), 401, "token_expired"},
		{"not yet valid", "/", harness.Token(t, testkit.Claims{"nbf": harness.In(30 * time.Minute)}), 401, "token_not_yet_valid"},
		{"another audience", "/", harness.Token(t, testkit.Claims{"aud": "other"}), 401, "wrong_audience"},
		{"no audience", "/", harness.Token(t, testkit.Claims{"aud": nil}), 401, "wrong_audience"},
		{"a key where a JWT is required", "/jwt-only", key, 401, "jwt_required"},
		{"garbage where a JWT is required", "/jwt-only", "garbage", 401, "invalid_credential"},
		{"a source that is not allowed", "/keys-only", valid, 401, "credential_not_accepted"},
		{"denied with a JWT", "/closed", valid, 403, "forbidden"},
		{"denied without a credential", "/closed", "", 403, "forbidden"},
		{"a provider that is down", "/", harness.Token(t, testkit.Claims{"iss": "https://down.test/"}), 503, "unavailable"},
		{"at the size limit", "/", strings.Repeat("k", 16<<10), 401, "invalid_credential"},
		{"over the size limit", "/", strings.Repeat("k", 16<<10+1), 431, "too_large"},
	} {
		t.Run(c.name, func(t *testing.T) {
			// The second answer may come from a cache.
			for range 2 {
				s.Get(t, c.path, c.credential).Refused(t, c.status, c.code)
			}
		})
	}

	t.Run("the Authorization header", func(t *testing.T) {
		with := func(values ...string) harness.Reply {
			return s.Do(t, harness.Request{Path: "/", Header: http.Header{"Authorization": values}})
		}
		for _, scheme := range []string{"bearer ", "BEARER ", "Bearer    ", "Bearer\t"} {
			with(scheme+valid).PassedAs(t, harness.Alice)
		}
		for _, value := range []string{valid, key, "Basic " + key, "Bearer" + key} {
			with(value).Refused(t, 401, "invalid_credential")
		}
		with("Bearer").Refused(t, 401, "missing_credential")
		with("Bearer "+valid, "Bearer "+key).Refused(t, 400, "ambiguous_request")
		with("Bearer "+valid, "Bearer "+valid).Refused(t, 400, "ambiguous_request")
	})
	t.Run("the challenge names an error only if a credential came", func(t *testing.T) {
		if got := s.Get(t, "/", "").Header.Get("WWW-Authenticate"); !strings.HasPrefix(got, "Bearer") || strings.Contains(got, "error=") {
			t.Errorf("without a credential: %s", got)
		}
		if got := s.Get(t, "/", "garbage").Header.Get("WWW-Authenticate"); !harness.ContainsAll(got, "Bearer ", `error="invalid_token"`) {
			t.Errorf("with a bad credential: %s", got)
		}
	})
	t.Run("a preflight needs a credential", func(t *testing.T) {
		s.Raw(t, "OPTIONS /\nOrigin: https://app.test\nAccess-Control-Request-Method: POST", "").Refused(t, 401, "missing_credential")
	})
}

func TestAcceptedCredentials(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, testAcceptedCredentials)
}

func testAcceptedCredentials(t *testing.T, p harness.Protocol) {
	s := p.NewServer(t)
	var everyAlgorithm string
	for _, algorithm := range testkit.Algorithms() {
		everyAlgorithm += harness.NamedJWTBlock(algorithm, testkit.KeyFor(t, algorithm), "algorithms "+algorithm)
	}
	filed, secret := testkit.KeyFor(t, "ES256"), testkit.KeyFor(t, "HS256")
	s.Write("public.pem", filed.PublicPEM)

	// One key comes from the command, as a user's would.
	printed, err := s.Caddy("authgate", "keygen", "--json")
	harness.Must(t, err)
	var made struct{ Key, Hash string }
	harness.Must(t, json.Unmarshal([]byte(printed), &made))
	s.Write("hash.txt", made.Hash+"\n")
	nextKey, nextHash := harness.NewAPIKey(t)
	encodedSecret := base64.StdEncoding.EncodeToString([]byte(secret.Secret))
	s.Env = append(s.Env, "NEXT_HASH="+strings.ToUpper(nextHash), "SECRET="+encodedSecret)
	s.Logs.Forbid(secret.Secret, encodedSecret)

	s.Start(harness.Site("algorithms.test", harness.Guarded(everyAlgorithm)) + harness.Gateway(harness.JWTBlock(t, "leeway 10m")+`
		jwt filed {
			issuer https://filed.test/
			audience *
			key_file public.pem
			user_claim email
			roles_claim realm_access.roles
		}
		jwt shared {
			issuer https://shared.test/
			audience analytics
			secret_base64 {env.SECRET}
			leeway 0s
		}
		api_key pipeline {file.hash.txt} {env.NEXT_HASH} {
			roles writer auditor
			scopes events:write
			expires 2200-01-01
		}`))

	t.Run("every algorithm", func(t *testing.T) {
		for _, algorithm := range testkit.Algorithms() {
			s.At("algorithms.test").Get(t, "/", harness.TokenOf(t, testkit.KeyFor(t, algorithm), nil)).
				PassedAs(t, harness.Identity{"Method": "jwt", "Source": algorithm, "User": testkit.User})
		}
	})
	t.Run("claims as providers write them", func(t *testing.T) {
		for _, changes := range []testkit.Claims{
			{"aud": []string{"other", testkit.Audience}},
			{"exp": float64(harness.In(time.Hour)) + 0.5},
			{"exp": harness.In(-time.Minute)},
			{"nbf": harness.In(time.Minute)},
			{"groups": strings.Repeat("g", 10<<10)},
		} {
			s.Get(t, "/", harness.Token(t, changes)).PassedAs(t, harness.Alice)
		}
	})
	t.Run("a block has its own claim names and key", func(t *testing.T) {
		claims := testkit.Claims{
			"iss": "https://filed.test/", "aud": nil, "email": "bob@example.com",
			"roles": "ignored", "realm_access": testkit.Claims{"roles": []string{"editor"}},
		}
		s.Get(t, "/", harness.TokenOf(t, filed, claims)).
			PassedAs(t, harness.Identity{"Method": "jwt", "Source": "filed", "User": "bob@example.com", "Roles": "editor"})
		s.Get(t, "/", harness.Token(t, claims)).Refused(t, 401, "invalid_credential")
		s.Get(t, "/", harness.TokenOf(t, filed, nil)).Refused(t, 401, "invalid_credential")
	})
	t.Run("a cached token still expires", func(t *testing.T) {
		var brief string
		harness.Eventually(t, "a brief token to pass", func() bool {
			brief = harness.TokenOf(t, secret, testkit.Claims{"iss": "https://shared.test/", "exp": harness.In(2 * time.Second)})
			return s.Get(t, "/", brief).Status == 200
		})
		harness.Eventually(t, "the token to expire", func() bool { return s.Get(t, "/", brief).Status != 200 })
		s.Get(t, "/", brief).Refused(t, 401, "token_expired")
	})
	t.Run("each hash of a key", func(t *testing.T) {
		for _, key := range []string{made.Key, nextKey} {
			for _, got := range s.Together(t, 10, harness.Request{Path: "/", Bearer: key}) {
				got.PassedAs(t, harness.Identity{"Method": "api_key", "Source": "pipeline", "Roles": "writer,auditor", "Scopes": "events:write"})
			}
		}
	})
	t.Run("secrets stay out of the adapted JSON", func(t *testing.T) {
		adapted, err := s.Caddy("adapt", "--config", "Caddyfile")
		harness.Must(t, err)
		if !strings.Contains(adapted, "{env.SECRET}") || strings.Contains(adapted, encodedSecret) || strings.Contains(adapted, made.Hash) {
			t.Error("a placeholder was resolved too early")
		}
	})
}
