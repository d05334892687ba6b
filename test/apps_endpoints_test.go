package test

import (
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func oauthRequest(form url.Values) harness.Request {
	return harness.Request{Method: http.MethodPost, Path: "/auth/token", Body: form.Encode()}.With("Content-Type", "application/x-www-form-urlencoded")
}

func TestEndpoints(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, testEndpoints)
}

func testEndpoints(t *testing.T, p harness.Protocol) {
	secret, hash := harness.NewAPIKey(t)
	s := p.StartServer(t, harness.Gateway(harness.JWTBlock(t, "rotate 30d")+harness.WebApp("secret "+hash+"\nscopes read write\nlifetime 1h\nexchange default")+`
		route /backend {
			allow web.secret
		}
		tokens {
			issuer https://api.example.com
		}`))
	s.Logs.Forbid(secret)
	client := harness.Identity{"Method": "token", "Source": "web", "Scopes": "read,write"}
	clientWith := func(name, value string) harness.Identity {
		return harness.Identity{"Method": "token", "Source": "web", "Scopes": "read,write", name: value}
	}

	t.Run("upgrade", func(t *testing.T) {
		g := s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": harness.WebToken, "client_user_id": "visitor"}))
		if g.ExpiresIn != 3600 || g.Scope != "read write" || g.Refresh == "" {
			t.Errorf("got %+v", g)
		}
		s.Do(t, g.Calling()).PassedAs(t, clientWith("Client-User", "visitor"))
	})
	t.Run("what each credential opens", func(t *testing.T) {
		g := s.Granted(t, harness.Upgrading())
		s.Get(t, "/events", harness.WebToken).Refused(t, 401, "invalid_credential")
		s.Get(t, "/events", g.Refresh).Refused(t, 401, "invalid_credential")
		s.Get(t, "/events", secret).Refused(t, 401, "credential_not_accepted")
		s.Get(t, "/backend", secret).PassedAs(t, harness.Identity{"Method": "api_key", "Source": "web.secret", "Scopes": "read,write"})
		s.Get(t, "/backend", g.Access).Refused(t, 401, "credential_not_accepted")
		s.Get(t, "/unlisted", g.Access).Refused(t, 401, "credential_not_accepted")
		s.Get(t, "/unlisted", secret).Refused(t, 401, "credential_not_accepted")
	})
	t.Run("upgrade by the backend", func(t *testing.T) {
		vouching := harness.Post("/auth/upgrade", harness.Fields{"public_token": harness.WebToken, "user_id": "bob"})
		s.Do(t, vouching).Refused(t, 401, "missing_credential")
		s.Do(t, s.Granted(t, vouching.As(secret)).Calling()).PassedAs(t, clientWith("User", "bob"))
	})
	t.Run("renew", func(t *testing.T) {
		first := s.Granted(t, harness.Upgrading())
		s.Do(t, first.Calling()).PassedAs(t, client)
		second := s.Granted(t, first.Renewing())
		s.Do(t, first.Calling()).Refused(t, 401, "token_revoked")
		s.Do(t, second.Calling()).PassedAs(t, client)
		s.Do(t, first.Renewing()).Refused(t, 401, "refresh_token_reused")
	})
	t.Run("child", func(t *testing.T) {
		parent := s.Granted(t, harness.Upgrading())
		child := s.Granted(t, harness.Post("/auth/child", harness.Fields{"refresh_token": parent.Refresh, "scopes": []string{"read"}}).As(parent.Access))
		if child.ExpiresIn != 1800 || child.Refresh != "" {
			t.Errorf("got %+v", child)
		}
		s.Granted(t, parent.Renewing())
		s.Do(t, child.Calling()).PassedAs(t, clientWith("Scopes", "read"))
	})
	t.Run("verify", func(t *testing.T) {
		var got harness.Fields
		s.Get(t, "/auth/verify", secret).Answered(t, &got)
		if want := (harness.Fields{"method": "api_key", "source": "web.secret", "roles": []any{}, "scopes": []any{"read", "write"}}); !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		s.Get(t, "/auth/verify", "").Refused(t, 401, "missing_credential")
	})
	t.Run("revoke", func(t *testing.T) {
		g := s.Granted(t, harness.Upgrading())
		s.Do(t, g.Calling()).Passed(t)
		s.Do(t, harness.Post("/auth/revoke", harness.Fields{"token": g.Refresh})).Answered(t, &harness.Fields{})
		s.Do(t, g.Calling()).Refused(t, 401, "token_revoked")
		s.Do(t, g.Renewing()).Refused(t, 401, "invalid_credential")
		s.Do(t, harness.Post("/auth/revoke", harness.Fields{"token": secret})).Refused(t, 400, "unsupported_token_type")
	})
	t.Run("rotate", func(t *testing.T) {
		successor := s.Granted(t, harness.Post("/auth/rotate", harness.Fields{}).As(harness.Token(t, nil)))
		s.Get(t, "/unlisted", successor.Access).PassedAs(t, harness.Alice)
		s.Do(t, harness.Post("/auth/rotate", harness.Fields{}).As(s.Granted(t, harness.Upgrading()).Access)).Refused(t, 401, "credential_not_accepted")
	})
	t.Run("client credentials", func(t *testing.T) {
		basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("web:"+secret))
		g := s.Granted(t, oauthRequest(url.Values{"grant_type": {"client_credentials"}}).With("Authorization", basic))
		s.Get(t, "/backend", g.Access).PassedAs(t, clientWith("Source", "web.secret"))
		s.Do(t, oauthRequest(url.Values{"grant_type": {"client_credentials"}, "client_id": {"web"}})).Refused(t, 401, "invalid_client")
	})
	t.Run("exchange and refresh", func(t *testing.T) {
		g := s.Granted(t, oauthRequest(url.Values{
			"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "client_id": {"web"},
			"subject_token": {harness.Token(t, nil)}, "subject_token_type": {"urn:ietf:params:oauth:token-type:jwt"},
		}))
		g = s.Granted(t, oauthRequest(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {g.Refresh}}))
		s.Do(t, g.Calling()).PassedAs(t, clientWith("User", "default:"+testkit.User))
	})
	t.Run("metadata", func(t *testing.T) {
		var got harness.Fields
		s.At("other.test").Get(t, "/.well-known/oauth-authorization-server", "").Answered(t, &got)
		if got["issuer"] != "https://api.example.com" || got["jwks_uri"] != "https://api.example.com/auth/jwks.json" {
			t.Errorf("got %v", got)
		}
	})
	t.Run("only their own paths and methods", func(t *testing.T) {
		s.Get(t, "/auth/login", harness.Token(t, nil)).PassedAs(t, harness.Alice)
		s.Get(t, "/auth/upgrade", "").Refused(t, 405, "invalid_request")
		s.Do(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": strings.Repeat("x", 64<<10)})).Refused(t, 413, "too_large")
	})
}

func TestKeygenMakesAWorkingApp(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	text, err := s.Caddy("authgate", "keygen", "--app", "web")
	harness.Must(t, err)
	lines := strings.Split(text, "\n")
	lastWord := func(line string) string { return line[strings.LastIndexByte(line, ' ')+1:] }
	s.Start(harness.Gateway(text[strings.Index(text, "app web {") : strings.Index(text, "}")+1]))
	s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": lastWord(lines[0]), "user_id": "bob"}).As(lastWord(lines[1])))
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
	secret, hash := harness.NewAPIKey(t)
	algorithms, gateways := []string{"ES256", "RS256", "EdDSA"}, ""
	for _, alg := range algorithms {
		gateways += "handle /" + alg + "/* {\n" + harness.Guarded(harness.WebApp("secret "+hash)+"tokens {\npath /"+alg+"\nissuer "+alg+"\nalgorithm "+alg+"\n}") + "\n}\n"
	}
	s := harness.StartServer(t, harness.Site("", gateways))
	for _, alg := range algorithms {
		g := s.Granted(t, harness.Post("/"+alg+"/upgrade", harness.Fields{"user_id": "bob"}).As(secret))
		env := []string{"TOKEN=" + g.Access, "ALGORITHM=" + alg, "JWKS=" + s.URL("/"+alg+"/jwks.json")}
		var got harness.Fields
		harness.Must(t, json.Unmarshal([]byte(harness.RunNode(t, env, "--input-type=module", "--eval", joseVerifies)), &got))
		if got["sub"] != "bob" || got["thumbprint"] != true {
			t.Errorf("%s: jose read %v", alg, got)
		}
	}
}

// startConnect returns a server, and the request of its backend for one user.
func startConnect(t *testing.T) (*harness.Server, func(tokenType string) harness.Request) {
	secret, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Site("", "encode gzip\n"+harness.Guarded("app web {\nsecret "+hash+"\nconnect\n}\nroute /sources connects {\nallow web\n}")))
	s.Logs.Forbid(secret)
	return s, func(tokenType string) harness.Request {
		return harness.Post("/auth/connect/token", harness.Fields{
			"client_id": "web", "client_secret": secret, "type": tokenType, "client_user_id": "ü/42", "client_user_email": "42@example.com",
		})
	}
}

func TestConnectedBeforeTheReplyAndThroughAKill(t *testing.T) {
	t.Parallel()
	s, asking := startConnect(t)
	var first, returning harness.ConnectGrant
	for _, got := range s.Together(t, 20, asking("session")) {
		before := first.HumanID
		if got.Answered(t, &first); before != "" && first.HumanID != before {
			t.Fatalf("one user is %s and %s", before, first.HumanID)
		}
	}
	s.Restart()
	s.Do(t, asking("id")).Refused(t, 404, "not_found")

	s.Upstream.Handle("/sources", func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			_, _ = io.WriteString(w, "a stream")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}
	})
	out, err := s.Build(harness.Request{Method: http.MethodPost, Path: "/sources", Bearer: first.Session}, nil)
	harness.Must(t, err)
	response, err := s.HTTP.Do(out)
	harness.Must(t, err)
	s.Restart()
	_ = response.Body.Close()

	s.Do(t, asking("id")).Answered(t, &returning)
	s.Get(t, "/sources", returning.ID).PassedAs(t, harness.Identity{"Method": "token", "Source": "web", "User": first.HumanID})
	var refusal struct{ ErrorCode string }
	harness.Must(t, json.Unmarshal([]byte(s.Do(t, asking("session")).Body), &refusal))
	if refusal.ErrorCode != "SESSION_TOKEN_GENERATION_NOT_ALLOWED" {
		t.Errorf("a session token for a connected user: %q", refusal.ErrorCode)
	}
}
