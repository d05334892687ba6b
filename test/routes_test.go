package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestRoutes(t *testing.T) {
	t.Parallel()
	overEachProtocol(t, testRoutes)
}

func testRoutes(t *testing.T, p protocol) {
	key, hash := newAPIKey(t)
	adminKey, adminHash := newAPIKey(t)
	s := p.startServer(t, gateway(jwtBlock(t, "")+fmt.Sprintf(`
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
	valid, pipeline := token(t, nil), keyHolder("pipeline")
	send := func(t *testing.T, head string) reply {
		t.Helper()
		return s.raw(t, head+"\nAuthorization: Bearer "+key, "")
	}

	t.Run("public ignores credentials", func(t *testing.T) {
		for _, credential := range []string{"", "garbage", valid} {
			s.get(t, "/health?verbose=1", credential).passedAs(t, nil)
		}
		s.get(t, "/public", "").passedAs(t, nil)
	})
	t.Run("an open route must match as written", func(t *testing.T) {
		for _, path := range []string{"/HEALTH", "/health/", "/health/x", "/healthz", "/Public/x", "/publicity", "/FEED"} {
			s.get(t, path, "").refused(t, 401, "missing_credential")
		}
	})
	t.Run("optional checks what it is given", func(t *testing.T) {
		s.get(t, "/feed", "").passedAs(t, nil)
		s.get(t, "/feed", valid).passedAs(t, alice)
		s.get(t, "/feed", key).passedAs(t, pipeline)
		s.get(t, "/feed", "garbage").refused(t, 401, "invalid_credential")
	})
	t.Run("a guarded route covers every spelling", func(t *testing.T) {
		for _, path := range []string{"/admin", "/admin/", "/admin/a/b", "/ADMIN/a", "/%61dmin/a", "/admin/a?/public/", s.url("/admin/a")} {
			send(t, "GET "+path).refused(t, 401, "credential_not_accepted")
			s.raw(t, "GET "+path+"\nAuthorization: Bearer "+adminKey, "").passedAs(t, keyHolder("operator"))
		}
	})
	t.Run("the most specific route wins and inherits nothing", func(t *testing.T) {
		s.get(t, "/admin/status", key).passedAs(t, pipeline)
		s.get(t, "/public/drafts/1", "").refused(t, 403, "forbidden")
		s.get(t, "/public/Drafts/1", "").refused(t, 403, "forbidden")
		s.get(t, "/users/7/profile", "").passedAs(t, nil)
		s.get(t, "/users/root/profile", "").refused(t, 403, "forbidden")
	})
	t.Run("methods", func(t *testing.T) {
		s.do(t, request{method: http.MethodHead, path: "/items"}).passedAs(t, nil)
		s.do(t, request{method: http.MethodPost, path: "/items"}).refused(t, 401, "missing_credential")
		send(t, "POST /items").passedAs(t, pipeline)
		send(t, "DELETE /items").refused(t, 401, "credential_not_accepted")
		send(t, "POST /reports/1").refused(t, 401, "jwt_required")
		send(t, "DELETE /reports/1").refused(t, 403, "forbidden")
		if got := send(t, "delete /items"); got.seen != nil {
			t.Errorf("%s, and some upstreams read that as DELETE", got)
		}
	})
	t.Run("enforce_jwt beats allow", func(t *testing.T) {
		s.get(t, "/strict", valid).passedAs(t, alice)
		s.get(t, "/strict", key).refused(t, 401, "jwt_required")
	})

	t.Run("ambiguous paths", func(t *testing.T) {
		for _, path := range strings.Fields(`
			/public/../admin/a  /public/%2e%2e/admin/a  /public/.%2E/admin/a  /public/%252e%252e/admin/a
			/public/..;/admin/a  /public/..;x=1/admin/a  /public/..%2fadmin/a  /public/..%5cadmin/a  /public/..\admin/a
			/public/x%2f..%2f..%2fadmin  /public/..  /public/./a  /files/../files/a
			/admin%2fa  /admin%2Fa  /admin%252fa  /admin\a  /admin%5ca  //admin/a  /%2fadmin/a  /admin;x=1/a  /%2561dmin/a
			/public//drafts/1  /public/drafts;x/1  /public/drafts%2f1  /public%2fa  /health;x
			/users/a%2fb/profile  /users/root;x/profile  /users/7;x/profile`) {
			send(t, "GET "+path).refused(t, 400, "ambiguous_request")
			s.raw(t, "GET "+path, "").refused(t, 400, "ambiguous_request")
		}
	})
	t.Run("odd paths that can select no other route pass unchanged", func(t *testing.T) {
		for _, path := range strings.Fields(`
			/files/group%2Fproject  /files/a//b  /files/a;v=1  /files/a%5Cb  /files/100%2525
			/files/a..b  /files/.hidden  /files/caf%C3%A9  /files/a?next=/../admin`) {
			if seen := send(t, "GET "+path).passed(t); seen.target != path {
				t.Errorf("%s arrived as %s", path, seen.target)
			}
		}
	})
	t.Run("method overrides", func(t *testing.T) {
		for _, name := range []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"} {
			for _, method := range []string{"DELETE", "delete"} {
				send(t, "POST /items\n"+name+": "+method).refused(t, 400, "ambiguous_request")
			}
		}
		seen := send(t, "POST /files/a\nX-HTTP-Method-Override: DELETE").passed(t)
		wantHeader(t, seen.header, "X-HTTP-Method-Override", "DELETE")
	})
	t.Run("path overrides are removed", func(t *testing.T) {
		for _, path := range []string{"/health", "/files/a"} {
			seen := send(t, "GET "+path+"\nX-Original-URL: /admin/a\nx-rewrite-url: /admin/a").passed(t)
			wantHeader(t, seen.header, "X-Original-URL")
			wantHeader(t, seen.header, "X-Rewrite-URL")
		}
	})
}

// The directive among Caddy's own.
func TestInsideCaddy(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	options := "api_key pipeline " + hash + "\nroute /health public\nroute /closed/* deny\n"
	errorPage := `
		handle_errors {
			respond "{http.error.status_code}|{http.auth.error.code}|{http.auth.error.description}"
		}`
	s := startServer(t, site("errors.test", guarded(options+"handle_errors")+errorPage)+
		site("own-errors.test", guarded(options)+errorPage)+
		site("error-service.test", guarded(options+"handle_errors")+"\nhandle_errors {\nreverse_proxy {$UPSTREAM}\n}")+
		site("no-error-routes.test", guarded(options+"handle_errors"))+
		site("prefix.test", "handle_path /v1/* {\n"+guarded(options)+"\n}")+
		site("rewrite.test", "rewrite /old /closed/new\n"+guarded(options))+
		site("order.test", "respond private\nauthgate {\n"+options+"}"))

	t.Run("handle_errors passes refusals to the error routes", func(t *testing.T) {
		for path, want := range map[string]string{"/": "401|missing_credential|", "/closed/a": "403|forbidden|", "/a/%2e%2e/b": "400|ambiguous_request|"} {
			got := s.at("errors.test").get(t, path, "")
			description, ok := strings.CutPrefix(got.body, want)
			if !ok || fmt.Sprint(got.status) != want[:3] || !strings.Contains(description, " ") || got.seen != nil {
				t.Errorf("%s, want %s and a sentence", got, want)
			}
		}
		if got := s.at("errors.test").get(t, "/", "a-wrong-key-of-some-length"); got.header.Get("WWW-Authenticate") == "" {
			t.Errorf("%s without a challenge", got)
		}
		s.at("errors.test").get(t, "/", key).passedAs(t, keyHolder("pipeline"))
	})
	t.Run("an error route forwards nothing unchecked", func(t *testing.T) {
		for _, path := range []string{"/", "/closed/a", "/a/../b"} {
			got := s.at("error-service.test").raw(t, "GET "+path+"\nAuthorization: Bearer "+token(t, nil)+"\nX-Authgate-User: forged", "")
			got.passedAs(t, nil)
			wantHeader(t, got.seen.header, "Authorization")
		}
	})
	t.Run("handle_errors refuses without error routes too", func(t *testing.T) {
		if got := s.at("no-error-routes.test").get(t, "/", ""); got.status != 401 || got.seen != nil {
			t.Errorf("%s, want 401", got)
		}
	})
	t.Run("without handle_errors the gateway answers", func(t *testing.T) {
		s.at("own-errors.test").get(t, "/", "").refused(t, 401, "missing_credential")
	})
	t.Run("inside handle_path routes see the stripped path", func(t *testing.T) {
		prefixed := s.at("prefix.test")
		if seen := prefixed.get(t, "/v1/health", "").passed(t); seen.target != "/health" {
			t.Errorf("the upstream got %s", seen.target)
		}
		prefixed.get(t, "/v1/data", "").refused(t, 401, "missing_credential")
		prefixed.get(t, "/v1/closed/a", key).refused(t, 403, "forbidden")
		for _, path := range []string{"/v1/health/../closed/a", "/v1//closed/a", "/v1/closed%2fa", "/v1/x/%2e%2e/closed/a"} {
			if got := prefixed.raw(t, "GET "+path+"\nAuthorization: Bearer "+key, ""); got.seen != nil {
				t.Errorf("%s, and arrived as %s", got, got.seen.target)
			}
		}
	})
	t.Run("a rewritten path is judged", func(t *testing.T) {
		s.at("rewrite.test").get(t, "/old", key).refused(t, 403, "forbidden")
	})
	t.Run("it runs before a directive written above it", func(t *testing.T) {
		s.at("order.test").get(t, "/", "").refused(t, 401, "missing_credential")
	})
}
