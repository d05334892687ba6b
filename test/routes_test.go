package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestRoutes(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, testRoutes)
}

func testRoutes(t *testing.T, p harness.Protocol) {
	key, hash := harness.NewAPIKey(t)
	adminKey, adminHash := harness.NewAPIKey(t)
	s := p.StartServer(t, harness.Gateway(harness.JWTBlock(t, "")+fmt.Sprintf(`
		api_key pipeline %s
		api_key operator %s
		route /health /public/* public
		route /public/drafts/* deny
		route /feed optional
		route /files/*
		route /admin/* {
			allow operator
		}
		route /admin/status
		route /users/:id/profile public
		route /users/root/profile deny
		route GET /items public
		route POST /items
		route DELETE /items {
			allow operator
		}
		route POST /reports/* enforce_jwt
		route /strict enforce_jwt {
			allow jwt pipeline
		}`, hash, adminHash)))
	valid, pipeline := harness.Token(t, nil), harness.KeyHolder("pipeline")
	send := func(t *testing.T, head string) harness.Reply {
		t.Helper()
		return s.Raw(t, head+"\nAuthorization: Bearer "+key, "")
	}

	t.Run("public ignores credentials", func(t *testing.T) {
		for _, credential := range []string{"", "garbage", valid} {
			s.Get(t, "/health?verbose=1", credential).PassedAs(t, nil)
		}
		s.Get(t, "/public", "").PassedAs(t, nil)
	})
	t.Run("an open route must match as written", func(t *testing.T) {
		for _, path := range []string{"/HEALTH", "/health/", "/health/x", "/healthz", "/Public/x", "/publicity", "/FEED"} {
			s.Get(t, path, "").Refused(t, 401, "missing_credential")
		}
	})
	t.Run("optional checks what it is given", func(t *testing.T) {
		s.Get(t, "/feed", "").PassedAs(t, nil)
		s.Get(t, "/feed", valid).PassedAs(t, harness.Alice)
		s.Get(t, "/feed", key).PassedAs(t, pipeline)
		s.Get(t, "/feed", "garbage").Refused(t, 401, "invalid_credential")
	})
	t.Run("a guarded route covers every spelling", func(t *testing.T) {
		for _, path := range []string{"/admin", "/admin/", "/admin/a/b", "/ADMIN/a", "/%61dmin/a", "/admin/a?/public/", s.URL("/admin/a")} {
			send(t, "GET "+path).Refused(t, 401, "credential_not_accepted")
			s.Raw(t, "GET "+path+"\nAuthorization: Bearer "+adminKey, "").PassedAs(t, harness.KeyHolder("operator"))
		}
	})
	t.Run("the most specific route wins and inherits nothing", func(t *testing.T) {
		s.Get(t, "/admin/status", key).PassedAs(t, pipeline)
		s.Get(t, "/public/drafts/1", "").Refused(t, 403, "forbidden")
		s.Get(t, "/public/Drafts/1", "").Refused(t, 403, "forbidden")
		s.Get(t, "/users/7/profile", "").PassedAs(t, nil)
		s.Get(t, "/users/root/profile", "").Refused(t, 403, "forbidden")
	})
	t.Run("methods", func(t *testing.T) {
		s.Do(t, harness.Request{Method: http.MethodHead, Path: "/items"}).PassedAs(t, nil)
		s.Do(t, harness.Request{Method: http.MethodPost, Path: "/items"}).Refused(t, 401, "missing_credential")
		send(t, "POST /items").PassedAs(t, pipeline)
		send(t, "DELETE /items").Refused(t, 401, "credential_not_accepted")
		send(t, "POST /reports/1").Refused(t, 401, "jwt_required")
		send(t, "DELETE /reports/1").Refused(t, 403, "forbidden")
		if got := send(t, "delete /items"); got.Seen != nil {
			t.Errorf("%s, and some upstreams read that as DELETE", got)
		}
	})
	t.Run("enforce_jwt beats allow", func(t *testing.T) {
		s.Get(t, "/strict", valid).PassedAs(t, harness.Alice)
		s.Get(t, "/strict", key).Refused(t, 401, "jwt_required")
	})

	t.Run("ambiguous paths", func(t *testing.T) {
		for _, path := range strings.Fields(`
			/public/../admin/a  /public/%2e%2e/admin/a  /public/.%2E/admin/a  /public/%252e%252e/admin/a
			/public/..;/admin/a  /public/..;x=1/admin/a  /public/..%2fadmin/a  /public/..%5cadmin/a  /public/..\admin/a
			/public/x%2f..%2f..%2fadmin  /public/..  /public/./a  /files/../files/a
			/admin%2fa  /admin%2Fa  /admin%252fa  /admin\a  /admin%5ca  //admin/a  /%2fadmin/a  /admin;x=1/a  /%2561dmin/a
			/public//drafts/1  /public/drafts;x/1  /public/drafts%2f1  /public%2fa  /health;x
			/users/a%2fb/profile  /users/root;x/profile  /users/7;x/profile`) {
			send(t, "GET "+path).Refused(t, 400, "ambiguous_request")
			s.Raw(t, "GET "+path, "").Refused(t, 400, "ambiguous_request")
		}
	})
	t.Run("odd paths that can select no other route pass unchanged", func(t *testing.T) {
		for _, path := range strings.Fields(`
			/files/group%2Fproject  /files/a//b  /files/a;v=1  /files/a%5Cb  /files/100%2525
			/files/a..b  /files/.hidden  /files/caf%C3%A9  /files/a?next=/../admin`) {
			if seen := send(t, "GET "+path).Passed(t); seen.Target != path {
				t.Errorf("%s arrived as %s", path, seen.Target)
			}
		}
	})
	t.Run("method overrides", func(t *testing.T) {
		for _, name := range []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"} {
			for _, method := range []string{"DELETE", "delete"} {
				send(t, "POST /items\n"+name+": "+method).Refused(t, 400, "ambiguous_request")
			}
		}
		seen := send(t, "POST /files/a\nX-HTTP-Method-Override: DELETE").Passed(t)
		harness.WantHeader(t, seen.Header, "X-HTTP-Method-Override", "DELETE")
	})
	t.Run("path overrides are removed", func(t *testing.T) {
		for _, path := range []string{"/health", "/files/a"} {
			seen := send(t, "GET "+path+"\nX-Original-URL: /admin/a\nx-rewrite-url: /admin/a").Passed(t)
			harness.WantHeader(t, seen.Header, "X-Original-URL")
			harness.WantHeader(t, seen.Header, "X-Rewrite-URL")
		}
	})
}

// The directive among Caddy's own.
func TestInsideCaddy(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	options := "api_key pipeline " + hash + "\nroute /health public\nroute /closed/* deny\n"
	errorPage := `
		handle_errors {
			respond "{http.error.status_code}|{http.auth.error.code}|{http.auth.error.description}"
		}`
	s := harness.StartServer(t, harness.Site("errors.test", harness.Guarded(options+"handle_errors")+errorPage)+
		harness.Site("own-errors.test", harness.Guarded(options)+errorPage)+
		harness.Site("error-service.test", harness.Guarded(options+"handle_errors")+"\nhandle_errors {\nreverse_proxy {$UPSTREAM}\n}")+
		harness.Site("no-error-routes.test", harness.Guarded(options+"handle_errors"))+
		harness.Site("prefix.test", "handle_path /v1/* {\n"+harness.Guarded(options)+"\n}")+
		harness.Site("rewrite.test", "rewrite /old /closed/new\n"+harness.Guarded(options))+
		harness.Site("order.test", "respond private\nauthgate {\n"+options+"}"))

	t.Run("handle_errors passes refusals to the error routes", func(t *testing.T) {
		for path, want := range map[string]string{"/": "401|missing_credential|", "/closed/a": "403|forbidden|", "/a/%2e%2e/b": "400|ambiguous_request|"} {
			got := s.At("errors.test").Get(t, path, "")
			description, ok := strings.CutPrefix(got.Body, want)
			if !ok || fmt.Sprint(got.Status) != want[:3] || !strings.Contains(description, " ") || got.Seen != nil {
				t.Errorf("%s, want %s and a sentence", got, want)
			}
		}
		if got := s.At("errors.test").Get(t, "/", "a-wrong-key-of-some-length"); got.Header.Get("WWW-Authenticate") == "" {
			t.Errorf("%s without a challenge", got)
		}
		s.At("errors.test").Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))
	})
	t.Run("an error route forwards nothing unchecked", func(t *testing.T) {
		for _, path := range []string{"/", "/closed/a", "/a/../b"} {
			got := s.At("error-service.test").Raw(t, "GET "+path+"\nAuthorization: Bearer "+harness.Token(t, nil)+"\nX-Authgate-User: forged", "")
			got.PassedAs(t, nil)
			harness.WantHeader(t, got.Seen.Header, "Authorization")
		}
	})
	t.Run("handle_errors refuses without error routes too", func(t *testing.T) {
		if got := s.At("no-error-routes.test").Get(t, "/", ""); got.Status != 401 || got.Seen != nil {
			t.Errorf("%s, want 401", got)
		}
	})
	t.Run("without handle_errors the gateway answers", func(t *testing.T) {
		s.At("own-errors.test").Get(t, "/", "").Refused(t, 401, "missing_credential")
	})
	t.Run("inside handle_path routes see the stripped path", func(t *testing.T) {
		prefixed := s.At("prefix.test")
		if seen := prefixed.Get(t, "/v1/health", "").Passed(t); seen.Target != "/health" {
			t.Errorf("the upstream got %s", seen.Target)
		}
		prefixed.Get(t, "/v1/data", "").Refused(t, 401, "missing_credential")
		prefixed.Get(t, "/v1/closed/a", key).Refused(t, 403, "forbidden")
		for _, path := range []string{"/v1/health/../closed/a", "/v1//closed/a", "/v1/closed%2fa", "/v1/x/%2e%2e/closed/a"} {
			if got := prefixed.Raw(t, "GET "+path+"\nAuthorization: Bearer "+key, ""); got.Seen != nil {
				t.Errorf("%s, and arrived as %s", got, got.Seen.Target)
			}
		}
	})
	t.Run("a rewritten path is judged", func(t *testing.T) {
		s.At("rewrite.test").Get(t, "/old", key).Refused(t, 403, "forbidden")
	})
	t.Run("it runs before a directive written above it", func(t *testing.T) {
		s.At("order.test").Get(t, "/", "").Refused(t, 401, "missing_credential")
	})
}

func TestClaimRules(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Gateway(harness.JWTBlock(t, "")+"api_key pipeline "+hash+` {
			roles Admin
		}
		claim_header X-Tenant    org.id
		claim_header X-Namespace kubernetes.io.namespace
		claim_header X-Teams     https://example.com/teams
		claim_header X-Org       org
		route /open public
		route /communities/:id/* {
			require any {
				role Admin
				claim communities :id
			}
		}
		route /orders {
			require user
			require scope read write
		}
		route /verified {
			require claim email_verified true
			require claim org.id
		}`))

	t.Run("a known token is judged anew on each path", func(t *testing.T) {
		for _, communities := range []any{"7", 7, []any{7, "x"}, map[string]string{"7": "member"}} {
			member := harness.Token(t, testkit.Claims{"communities": communities})
			for range 2 {
				s.Get(t, "/communities/7/posts", member).Passed(t)
				s.Get(t, "/communities/77/posts", member).Refused(t, 403, "forbidden")
			}
		}
		s.Get(t, "/communities/:id", harness.Token(t, nil)).Refused(t, 403, "forbidden")
		s.Get(t, "/communities/8", harness.Token(t, testkit.Claims{"role": "Admin"})).Passed(t)
		s.Get(t, "/communities/8", key).Passed(t)
	})
	t.Run("every line must hold", func(t *testing.T) {
		s.Get(t, "/orders", harness.Token(t, testkit.Claims{"scope": "openid write"})).Passed(t)
		s.Get(t, "/orders", harness.Token(t, testkit.Claims{"scope": "write", "sub": nil})).Refused(t, 403, "forbidden")
		got := s.Get(t, "/orders", harness.Token(t, testkit.Claims{"scope": "reader"}))
		got.Refused(t, 403, "forbidden")
		if challenge := got.Header.Get("WWW-Authenticate"); !harness.ContainsAll(challenge, `error="insufficient_scope"`, `scope="read write"`) {
			t.Errorf("the challenge is %q", challenge)
		}
		org := testkit.Claims{"org": testkit.Claims{"id": 1}}
		s.Get(t, "/verified", harness.Token(t, org.With(testkit.Claims{"email_verified": true}))).Passed(t)
		s.Get(t, "/verified", harness.Token(t, org.With(testkit.Claims{"email_verified": false}))).Refused(t, 403, "forbidden")
		s.Get(t, "/verified", harness.Token(t, testkit.Claims{"email_verified": true})).Refused(t, 403, "forbidden")
		s.Get(t, "/verified", key).Refused(t, 403, "forbidden")
	})
	t.Run("claim_header", func(t *testing.T) {
		forged := http.Header{"X-Tenant": {"forged"}}
		seen := s.Do(t, harness.Request{Path: "/", Header: forged, Bearer: harness.Token(t, testkit.Claims{
			"org":                       testkit.Claims{"id": int64(9007199254740993)},
			"kubernetes.io":             testkit.Claims{"namespace": "{env.HOME}"},
			"https://example.com/teams": []string{"a,b", "é\r\n"},
		})}).Passed(t)
		harness.WantHeader(t, seen.Header, "X-Tenant", "9007199254740993")
		harness.WantHeader(t, seen.Header, "X-Org", `{"id":9007199254740993}`)
		harness.WantHeader(t, seen.Header, "X-Namespace", "{env.HOME}")
		harness.WantHeader(t, seen.Header, "X-Teams", "a%2Cb,%C3%A9%0D%0A")
		for _, r := range []harness.Request{{Path: "/", Bearer: harness.Token(t, nil)}, {Path: "/", Bearer: key}, {Path: "/open"}} {
			r.Header = forged
			harness.WantHeader(t, s.Do(t, r).Passed(t).Header, "X-Tenant")
		}
	})
}
