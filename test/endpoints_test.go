package test

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func oauthRequest(form url.Values) request {
	return request{method: http.MethodPost, path: "/auth/token", body: form.Encode()}.with("Content-Type", "application/x-www-form-urlencoded")
}

func TestEndpoints(t *testing.T) {
	t.Parallel()
	overEachProtocol(t, testEndpoints)
}

func testEndpoints(t *testing.T, p protocol) {
	secret, hash := newAPIKey(t)
	s := p.startServer(t, gateway(jwtBlock(t, "rotate 30d")+webApp("secret "+hash+"\nscopes read write\nlifetime 1h\nexchange default")+`
		route /backend {
			allow web.secret
		}
		tokens {
			issuer https://api.example.com
		}`))
	s.logs.forbid(secret)
	client := identity{"Method": "token", "Source": "web", "Scopes": "read,write"}
	clientWith := func(name, value string) identity {
		return identity{"Method": "token", "Source": "web", "Scopes": "read,write", name: value}
	}

	t.Run("upgrade", func(t *testing.T) {
		g := s.granted(t, post("/auth/upgrade", fields{"public_token": webToken, "client_user_id": "visitor"}))
		if g.ExpiresIn != 3600 || g.Scope != "read write" || g.Refresh == "" {
			t.Errorf("got %+v", g)
		}
		s.do(t, g.calling()).passedAs(t, clientWith("Client-User", "visitor"))
	})
	t.Run("what each credential opens", func(t *testing.T) {
		g := s.granted(t, upgrading())
		s.get(t, "/events", webToken).refused(t, 401, "invalid_credential")
		s.get(t, "/events", g.Refresh).refused(t, 401, "invalid_credential")
		s.get(t, "/events", secret).refused(t, 401, "credential_not_accepted")
		s.get(t, "/backend", secret).passedAs(t, identity{"Method": "api_key", "Source": "web.secret", "Scopes": "read,write"})
		s.get(t, "/backend", g.Access).refused(t, 401, "credential_not_accepted")
		s.get(t, "/unlisted", g.Access).refused(t, 401, "credential_not_accepted")
		s.get(t, "/unlisted", secret).refused(t, 401, "credential_not_accepted")
	})
	t.Run("upgrade by the backend", func(t *testing.T) {
		vouching := post("/auth/upgrade", fields{"public_token": webToken, "user_id": "bob"})
		s.do(t, vouching).refused(t, 401, "missing_credential")
		s.do(t, s.granted(t, vouching.as(secret)).calling()).passedAs(t, clientWith("User", "bob"))
	})
	t.Run("renew", func(t *testing.T) {
		first := s.granted(t, upgrading())
		s.do(t, first.calling()).passedAs(t, client)
		second := s.granted(t, first.renewing())
		s.do(t, first.calling()).refused(t, 401, "token_revoked")
		s.do(t, second.calling()).passedAs(t, client)
		s.do(t, first.renewing()).refused(t, 401, "refresh_token_reused")
	})
	t.Run("child", func(t *testing.T) {
		parent := s.granted(t, upgrading())
		child := s.granted(t, post("/auth/child", fields{"refresh_token": parent.Refresh, "scopes": []string{"read"}}).as(parent.Access))
		if child.ExpiresIn != 1800 || child.Refresh != "" {
			t.Errorf("got %+v", child)
		}
		s.granted(t, parent.renewing())
		s.do(t, child.calling()).passedAs(t, clientWith("Scopes", "read"))
	})
	t.Run("verify", func(t *testing.T) {
		var got fields
		s.get(t, "/auth/verify", secret).answered(t, &got)
		if want := (fields{"method": "api_key", "source": "web.secret", "roles": []any{}, "scopes": []any{"read", "write"}}); !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		s.get(t, "/auth/verify", "").refused(t, 401, "missing_credential")
	})
	t.Run("revoke", func(t *testing.T) {
		g := s.granted(t, upgrading())
		s.do(t, g.calling()).passed(t)
		s.do(t, post("/auth/revoke", fields{"token": g.Refresh})).answered(t, &fields{})
		s.do(t, g.calling()).refused(t, 401, "token_revoked")
		s.do(t, g.renewing()).refused(t, 401, "invalid_credential")
		s.do(t, post("/auth/revoke", fields{"token": secret})).refused(t, 400, "unsupported_token_type")
	})
	t.Run("rotate", func(t *testing.T) {
		successor := s.granted(t, post("/auth/rotate", fields{}).as(token(t, nil)))
		s.get(t, "/unlisted", successor.Access).passedAs(t, alice)
		s.do(t, post("/auth/rotate", fields{}).as(s.granted(t, upgrading()).Access)).refused(t, 401, "credential_not_accepted")
	})
	t.Run("client credentials", func(t *testing.T) {
		basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("web:"+secret))
		g := s.granted(t, oauthRequest(url.Values{"grant_type": {"client_credentials"}}).with("Authorization", basic))
		s.get(t, "/backend", g.Access).passedAs(t, clientWith("Source", "web.secret"))
		s.do(t, oauthRequest(url.Values{"grant_type": {"client_credentials"}, "client_id": {"web"}})).refused(t, 401, "invalid_client")
	})
	t.Run("exchange and refresh", func(t *testing.T) {
		g := s.granted(t, oauthRequest(url.Values{
			"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "client_id": {"web"},
			"subject_token": {token(t, nil)}, "subject_token_type": {"urn:ietf:params:oauth:token-type:jwt"},
		}))
		g = s.granted(t, oauthRequest(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {g.Refresh}}))
		s.do(t, g.calling()).passedAs(t, clientWith("User", "default:"+testkit.User))
	})
	t.Run("metadata", func(t *testing.T) {
		var got fields
		s.at("other.test").get(t, "/.well-known/oauth-authorization-server", "").answered(t, &got)
		if got["issuer"] != "https://api.example.com" || got["jwks_uri"] != "https://api.example.com/auth/jwks.json" {
			t.Errorf("got %v", got)
		}
	})
	t.Run("only their own paths and methods", func(t *testing.T) {
		s.get(t, "/auth/login", token(t, nil)).passedAs(t, alice)
		s.get(t, "/auth/upgrade", "").refused(t, 405, "invalid_request")
		s.do(t, post("/auth/upgrade", fields{"public_token": strings.Repeat("x", 64<<10)})).refused(t, 413, "too_large")
	})
}

func TestKeygenMakesAWorkingApp(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	text, err := s.caddy("authgate", "keygen", "--app", "web")
	must(t, err)
	lines := strings.Split(text, "\n")
	lastWord := func(line string) string { return line[strings.LastIndexByte(line, ' ')+1:] }
	s.start(gateway(text[strings.Index(text, "app web {") : strings.Index(text, "}")+1]))
	s.granted(t, post("/auth/upgrade", fields{"public_token": lastWord(lines[0]), "user_id": "bob"}).as(lastWord(lines[1])))
}

const joseVerifies = `
import { createRemoteJWKSet, jwtVerify, calculateJwkThumbprint, exportJWK } from 'jose';
const { payload, protectedHeader, key } = await jwtVerify(process.env.TOKEN, createRemoteJWKSet(new URL(process.env.JWKS)), {
	issuer: process.env.ALGORITHM, audience: 'web', typ: 'at+jwt', algorithms: [process.env.ALGORITHM],
	requiredClaims: ['exp', 'iat', 'jti', 'sid', 'client_id'],
});
console.log(JSON.stringify({ sub: payload.sub, thumbprint: protectedHeader.kid === await calculateJwkThumbprint(await exportJWK(key)) }));
`

func TestJoseVerifiesIssuedTokens(t *testing.T) {
	t.Parallel()
	secret, hash := newAPIKey(t)
	algorithms, gateways := []string{"ES256", "RS256", "EdDSA"}, ""
	for _, alg := range algorithms {
		gateways += "handle /" + alg + "/* {\n" + guarded(webApp("secret "+hash)+"tokens {\npath /"+alg+"\nissuer "+alg+"\nalgorithm "+alg+"\n}") + "\n}\n"
	}
	s := startServer(t, site("", gateways))
	for _, alg := range algorithms {
		g := s.granted(t, post("/"+alg+"/upgrade", fields{"user_id": "bob"}).as(secret))
		env := []string{"TOKEN=" + g.Access, "ALGORITHM=" + alg, "JWKS=" + s.url("/"+alg+"/jwks.json")}
		var got fields
		must(t, json.Unmarshal([]byte(runNode(t, env, "--input-type=module", "--eval", joseVerifies)), &got))
		if got["sub"] != "bob" || got["thumbprint"] != true {
			t.Errorf("%s: jose read %v", alg, got)
		}
	}
}
