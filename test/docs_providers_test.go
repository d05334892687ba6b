package test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

var keyAddress = regexp.MustCompile(`(?m)^\s*(?:issuer|jwks_url)\s+(\S+)`)

func TestProvidersPage(t *testing.T) {
	t.Parallel()
	examples, shapes := harness.CaddyfilesOf(t, "providers.md"), providerShapes()
	for heading := range examples {
		if len(shapes[heading]) == 0 {
			t.Errorf("%s has no test", heading)
		}
	}
	for heading, list := range shapes {
		if len(examples[heading]) != len(list) {
			t.Fatalf("%s has %d examples, want %d", heading, len(examples[heading]), len(list))
		}
		for i, shape := range list {
			t.Run(heading, func(t *testing.T) {
				t.Parallel()
				shape.try(t, examples[heading][i])
			})
		}
	}
}

func (p providerShape) try(t *testing.T, example string) {
	mux := http.NewServeMux()
	standIn := httptest.NewServer(mux)
	t.Cleanup(standIn.Close)
	// Every host becomes a folder of the stand-in, in the example and in the tokens.
	local := strings.NewReplacer("https://", standIn.URL+"/").Replace
	example = local(example)
	for _, address := range keyAddress.FindAllStringSubmatch(example, -1) {
		if address[1] != "*" && !strings.HasPrefix(address[1], standIn.URL+"/") {
			t.Fatalf("the gateway might fetch from %s", address[1])
		}
	}
	decode := func(text string) (claims testkit.Claims) {
		harness.Must(t, json.Unmarshal([]byte(local(text)), &claims))
		return claims
	}
	claims, key := decode(p.claims), testkit.KeyFor(t, p.algorithm)
	if p.keysAt != "" {
		mux.Handle(strings.TrimPrefix(p.keysAt, "https:/"), harness.Answering(harness.AsJSON(t, p.document(t, key))))
	}
	if issuer := claims["iss"].(string); p.discovered {
		mux.Handle(strings.TrimSuffix(strings.TrimPrefix(issuer, standIn.URL), "/")+"/.well-known/openid-configuration",
			harness.Answering(harness.AsJSON(t, testkit.Claims{"issuer": issuer, "jwks_uri": local(p.keysAt)})))
	}

	s := harness.NewServer(t)
	s.Env = append(s.Env, "SUPABASE_JWT_SECRET="+key.Secret)
	s.Write("provider.pem", key.PublicPEM)
	s.Start(harness.OnTestPorts(example))
	sign, header := key.SignWithHeader, testkit.Claims{"kid": "current"}
	if p.signer != "" {
		sign, header["signer"] = key.SignPadded, p.signer
	}
	send := func(path, changes string) harness.Reply {
		signed := sign(t, header, claims.With(testkit.Claims{"iat": harness.In(0), "exp": harness.In(time.Hour)}).With(decode(changes)))
		if p.header == "" {
			return s.Get(t, path, signed)
		}
		s.Logs.Forbid(signed)
		return s.Do(t, harness.Request{Path: path, Header: http.Header{p.header: {signed}}})
	}
	p.caller["Method"], p.caller["Source"] = "jwt", "default"
	send("/", "{}").PassedAs(t, p.caller)
	for _, changes := range p.alike {
		send("/", changes).PassedAs(t, p.caller)
	}
	for changes, code := range p.refused {
		send("/", changes).Refused(t, 401, code)
	}
	if p.more != nil {
		p.more(t, send)
	}
}

// providerShape is what a provider's manual says of its keys and tokens.
type providerShape struct {
	algorithm, keysAt string
	discovered        bool
	document          func(*testing.T, testkit.Key) testkit.Claims
	// header carries the token, if Authorization does not.
	header string
	// signer is that of a load balancer, whose tokens are padded.
	signer string
	// claims are those of a token that proves caller.
	claims string
	caller harness.Identity
	// alike and refused are changes to claims; null removes one.
	alike   []string
	refused map[string]string
	more    func(t *testing.T, send func(path, changes string) harness.Reply)
}

// providerShapes has an entry for each example in providers.md, by its heading.
func providerShapes() map[string][]providerShape {
	return map[string][]providerShape{
		"Identity providers": {{
			algorithm: "RS256", discovered: true, keysAt: "https://login.example.com/keys", document: harness.PlainKeySet,
			claims:  `{"iss": "https://login.example.com/", "aud": "analytics", "sub": "alice"}`,
			caller:  harness.Identity{"User": "alice"},
			refused: map[string]string{`{"aud": "billing"}`: "wrong_audience"},
		}},
		"Auth0": {{
			algorithm: "RS256", discovered: true, keysAt: "https://acme.eu.auth0.com/.well-known/jwks.json", document: harness.PlainKeySet,
			claims: `{"iss": "https://acme.eu.auth0.com/", "aud": ["https://api.example.com", "https://acme.eu.auth0.com/userinfo"],
				"sub": "auth0|64f1", "scope": "openid", "permissions": ["read:orders", "write:orders"], "https://example.com/roles": ["admin"]}`,
			caller:  harness.Identity{"User": "auth0|64f1", "Roles": "admin", "Scopes": "read:orders,write:orders"},
			refused: map[string]string{`{"aud": "a-client-id"}`: "wrong_audience", `{"iss": "https://acme.eu.auth0.com"}`: "invalid_credential"},
		}},
		"Okta": {{
			algorithm: "RS256", discovered: true, keysAt: "https://acme.okta.com/oauth2/default/v1/keys", document: harness.PlainKeySet,
			claims: `{"ver": 1, "iss": "https://acme.okta.com/oauth2/default", "aud": "api://default", "sub": "alice@example.com",
				"cid": "0oa1", "uid": "00u1", "scp": ["openid", "orders.read"], "groups": ["Everyone", "Sales"]}`,
			caller:  harness.Identity{"User": "alice@example.com", "Roles": "Everyone,Sales", "Scopes": "openid,orders.read"},
			refused: map[string]string{`{"iss": "https://acme.okta.com"}`: "invalid_credential"},
		}},
		"Keycloak": {{
			algorithm: "RS256", discovered: true, keysAt: "https://sso.example.com/realms/acme/protocol/openid-connect/certs",
			document: func(t *testing.T, key testkit.Key) testkit.Claims {
				encrypting := harness.PublicJWK(t, key, "other").With(testkit.Claims{"use": "enc", "alg": "RSA-OAEP"})
				return testkit.Claims{"keys": []testkit.Claims{encrypting, harness.PublicJWK(t, key, "current")}}
			},
			claims: `{"iss": "https://sso.example.com/realms/acme", "aud": "account", "sub": "f3a1", "typ": "Bearer", "azp": "dashboard",
				"scope": "email profile", "realm_access": {"roles": ["admin"]}, "resource_access": {"account": {"roles": ["view-profile"]}}}`,
			caller:  harness.Identity{"User": "f3a1", "Roles": "admin", "Scopes": "email,profile"},
			refused: map[string]string{`{"azp": "wiki"}`: "invalid_credential"},
		}},
		"Entra ID": {{
			algorithm: "RS256", discovered: true, keysAt: "https://login.microsoftonline.com/TENANT_ID/discovery/v2.0/keys",
			document: func(t *testing.T, key testkit.Key) testkit.Claims {
				return testkit.Claims{"keys": []testkit.Claims{harness.PublicJWK(t, key, "current").With(testkit.Claims{"alg": nil})}}
			},
			claims: `{"iss": "https://login.microsoftonline.com/TENANT_ID/v2.0", "aud": "CLIENT_ID", "ver": "2.0", "tid": "TENANT_ID",
				"sub": "pairwise", "oid": "9c2e", "scp": "Orders.Read Orders.Write", "roles": ["Approver"]}`,
			caller: harness.Identity{"User": "9c2e", "Roles": "Approver", "Scopes": "Orders.Read,Orders.Write"},
			alike: []string{
				`{"iss": "https://sts.windows.net/TENANT_ID/", "aud": "api://CLIENT_ID", "ver": "1.0"}`,
				`{"groups": [` + strings.Repeat(`"00000000-1111-2222-3333-444444444444",`, 199) + `"last"]}`,
			},
			refused: map[string]string{`{"iss": "https://login.microsoftonline.com/OTHER/v2.0"}`: "invalid_credential"},
		}, {
			algorithm: "RS256", keysAt: "https://login.microsoftonline.com/common/discovery/v2.0/keys", document: harness.PlainKeySet,
			claims:  `{"iss": "https://login.microsoftonline.com/TENANT_A/v2.0", "aud": "CLIENT_ID", "tid": "TENANT_A", "oid": "9c2e"}`,
			caller:  harness.Identity{"User": "9c2e"},
			alike:   []string{`{"iss": "https://login.microsoftonline.com/TENANT_B/v2.0", "tid": "TENANT_B"}`},
			refused: map[string]string{`{"tid": "OTHER"}`: "invalid_credential", `{"tid": null}`: "invalid_credential"},
		}},
		"Cognito": {{
			algorithm: "RS256", discovered: true, document: harness.PlainKeySet,
			keysAt: "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_POOL/.well-known/jwks.json",
			claims: `{"iss": "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_POOL", "sub": "7d8c", "client_id": "CLIENT_ID",
				"token_use": "access", "scope": "orders/read", "cognito:groups": ["staff"], "username": "alice"}`,
			caller:  harness.Identity{"User": "7d8c", "Roles": "staff", "Scopes": "orders/read"},
			refused: map[string]string{`{"client_id": "other"}`: "invalid_credential", `{"token_use": "id", "aud": "CLIENT_ID"}`: "invalid_credential"},
		}, {
			algorithm: "RS256", discovered: true, document: harness.PlainKeySet,
			keysAt: "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_POOL/.well-known/jwks.json",
			claims: `{"iss": "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_POOL", "aud": "CLIENT_ID", "sub": "7d8c",
				"https://hasura.io/jwt/claims": "{\"x-hasura-allowed-roles\": [\"editor\"]}"}`,
			caller: harness.Identity{"User": "7d8c", "Roles": "editor"},
		}},
		"AWS load balancer": {{
			algorithm: "ES256", header: "X-Amzn-Oidc-Data", signer: "arn:aws:elasticloadbalancing:eu-west-1:ACCOUNT:loadbalancer/app/NAME/ID",
			claims:  `{"iss": "https://login.example.com/", "sub": "alice"}`,
			caller:  harness.Identity{"User": "alice"},
			refused: map[string]string{`{"iss": "https://other.example.com/"}`: "invalid_credential"},
		}},
		"Google": {{
			algorithm: "RS256", discovered: true, keysAt: "https://www.googleapis.com/oauth2/v3/certs", document: harness.PlainKeySet,
			claims: `{"iss": "https://accounts.google.com", "aud": "CLIENT_ID.apps.googleusercontent.com", "sub": "110169484474386276334",
				"hd": "example.com", "email": "alice@example.com", "email_verified": true}`,
			caller:  harness.Identity{"User": "110169484474386276334"},
			alike:   []string{`{"iss": "accounts.google.com"}`},
			refused: map[string]string{`{"hd": null}`: "invalid_credential"},
		}},
		"Firebase": {{
			algorithm: "RS256", keysAt: "https://www.googleapis.com/robot/v1/metadata/x509/securetoken@system.gserviceaccount.com",
			document: func(t *testing.T, key testkit.Key) testkit.Claims {
				return testkit.Claims{"current": harness.CertificateOf(t, key)}
			},
			claims: `{"iss": "https://securetoken.google.com/PROJECT_ID", "aud": "PROJECT_ID", "sub": "Xk3", "user_id": "Xk3",
				"role": "editor", "firebase": {"identities": {}, "sign_in_provider": "password"}}`,
			caller: harness.Identity{"User": "Xk3", "Roles": "editor"},
			refused: map[string]string{
				`{"firebase": {"sign_in_provider": "anonymous"}}`:                 "invalid_credential",
				`{"iss": "https://securetoken.google.com/other", "aud": "other"}`: "invalid_credential",
			},
		}},
		"Supabase": {supabaseShape("ES256", "https://PROJECT_REF.supabase.co/auth/v1/.well-known/jwks.json"), supabaseShape("HS256", "")},
		"Cloudflare Access": {{
			algorithm: "RS256", keysAt: "https://TEAM.cloudflareaccess.com/cdn-cgi/access/certs", header: "Cf-Access-Jwt-Assertion",
			document: func(t *testing.T, key testkit.Key) testkit.Claims {
				certificate := testkit.Claims{"kid": "current", "cert": harness.CertificateOf(t, key)}
				return harness.PlainKeySet(t, key).With(testkit.Claims{"public_cert": certificate, "public_certs": []testkit.Claims{certificate}})
			},
			claims:  `{"iss": "https://TEAM.cloudflareaccess.com", "aud": ["AUD_TAG"], "sub": "7335", "type": "app", "email": "alice@example.com"}`,
			caller:  harness.Identity{"User": "7335"},
			refused: map[string]string{`{"aud": ["other"]}`: "wrong_audience"},
			more: func(t *testing.T, send func(path, changes string) harness.Reply) {
				const service = `{"sub": "", "email": null, "common_name": "e367.access"}`
				got := send("/", service)
				got.PassedAs(t, harness.Identity{"Method": "jwt", "Source": "default"})
				harness.WantHeader(t, got.Seen.Header, "X-Service-Token", "e367.access")
				send("/account", service).Refused(t, 403, "forbidden")
				send("/account", "{}").Passed(t)
			},
		}},
		"Zitadel": {{
			algorithm: "RS256", discovered: true, keysAt: "https://acme.zitadel.cloud/oauth/v2/keys", document: harness.PlainKeySet,
			claims: `{"iss": "https://acme.zitadel.cloud", "aud": ["2231@shop", "PROJECT_ID"], "sub": "2245",
				"urn:zitadel:iam:org:project:PROJECT_ID:roles": {"admin": {"2210": "acme.zitadel.cloud"}},
				"urn:zitadel:iam:org:project:OTHER:roles": {"owner": {"2210": "acme.zitadel.cloud"}}}`,
			caller:  harness.Identity{"User": "2245", "Roles": "admin"},
			refused: map[string]string{`{"aud": ["OTHER"]}`: "wrong_audience"},
		}},
		"GitHub Actions": {{
			algorithm: "RS256", discovered: true, keysAt: "https://token.actions.githubusercontent.com/.well-known/jwks", document: harness.PlainKeySet,
			claims: `{"iss": "https://token.actions.githubusercontent.com", "aud": "https://api.example.com",
				"sub": "repo:acme/pipeline:ref:refs/heads/main", "repository": "acme/pipeline", "ref": "refs/heads/main"}`,
			caller:  harness.Identity{"User": "repo:acme/pipeline:ref:refs/heads/main"},
			refused: map[string]string{`{"repository": "other/pipeline"}`: "invalid_credential", `{"ref": "refs/pull/7/merge"}`: "invalid_credential"},
		}},
	}
}

func supabaseShape(algorithm, keysAt string) providerShape {
	return providerShape{
		algorithm: algorithm, keysAt: keysAt, document: harness.PlainKeySet,
		claims: `{"iss": "https://PROJECT_REF.supabase.co/auth/v1", "aud": "authenticated", "sub": "123e", "role": "authenticated",
			"is_anonymous": false, "app_metadata": {"roles": ["editor"]}, "user_metadata": {"roles": ["admin"]}}`,
		caller:  harness.Identity{"User": "123e", "Roles": "editor"},
		refused: map[string]string{`{"is_anonymous": true}`: "invalid_credential"},
	}
}
