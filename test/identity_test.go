package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func TestWhatTheUpstreamGets(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	options := jwtBlock(t, "") + "api_key pipeline " + hash + "\nroute /public public\nroute /optional optional\n"
	s := startServer(t, gateway(options)+
		site("all.test", guarded(options+"forward_credential all"))+
		site("none.test", guarded(options+"forward_credential none"))+
		site("placeholders.test", "authgate {\n"+options+"}\n"+
			`respond "{http.auth.user.id}|{http.auth.user.method}|{http.auth.user.source}|{http.auth.user.roles}|{http.auth.user.scopes}"
			respond /claim "{http.auth.user.claims.org.id} {http.auth.user.claims.org.name}"`))
	valid := token(t, nil)

	t.Run("roles and scopes", func(t *testing.T) {
		s.get(t, "/", token(t, testkit.Claims{"roles": []string{"admin", "editor"}, "scope": "read write"})).passedAs(t,
			identity{"Method": "jwt", "Source": "default", "User": "alice", "Roles": "admin,editor", "Scopes": "read,write"})
	})
	t.Run("a token without a user", func(t *testing.T) {
		s.get(t, "/", token(t, testkit.Claims{"sub": nil})).passedAs(t, identity{"Method": "jwt", "Source": "default"})
	})
	t.Run("values cannot break out of their header", func(t *testing.T) {
		for user, want := range map[string]string{
			"a\r\nX-Authgate-Roles: admin": "a%0D%0AX-Authgate-Roles: admin",
			" zoë 100% ":                   "%20zo%C3%AB 100%25%20",
			"{env.PORT}":                   "{env.PORT}",
		} {
			s.get(t, "/", token(t, testkit.Claims{"sub": user, "roles": []string{"guest,admin"}})).
				passedAs(t, identity{"Method": "jwt", "Source": "default", "User": want, "Roles": "guest%2Cadmin"})
		}
	})

	var forgedLines string
	for _, name := range strings.Fields(`X-Authgate-User x-authgate-roles X-AUTHGATE-SCOPES X-Authgate-Method X-Authgate-Source
		X-Authgate-Client-User X_Authgate_User X.Authgate.User`) {
		forgedLines += name + ": forged\n"
	}
	for _, caller := range []struct {
		name, path, authorization string
		want                      identity
	}{
		{"JWT", "/", "Authorization: Bearer " + valid + "\n", alice},
		{"key", "/", "Authorization: Bearer " + key + "\n", keyHolder("pipeline")},
		{"public", "/public", "", nil},
		{"optional", "/optional", "", nil},
	} {
		head := "POST " + caller.path + "\n" + caller.authorization
		check := func(t *testing.T, got reply) {
			t.Helper()
			got.passedAs(t, caller.want)
			if seen := fmt.Sprint(got.seen.header, got.seen.trailer); strings.Contains(seen, "forged") {
				t.Errorf("the upstream got %s", seen)
			}
			for name := range got.seen.trailer {
				if strings.Contains(strings.ToLower(name), "authgate") {
					t.Errorf("the upstream was promised the trailer %s", name)
				}
			}
		}
		t.Run("forged headers/"+caller.name, func(t *testing.T) {
			check(t, s.raw(t, head+forgedLines+forgedLines, ""))
		})
		t.Run("forged trailers/"+caller.name, func(t *testing.T) {
			for _, announced := range []string{"", "Trailer: X-Checksum", "Trailer: X-Authgate-User, X_Authgate_User"} {
				got := s.raw(t, head+"Transfer-Encoding: chunked\n"+announced, "5\nhello\n0\n"+forgedLines+"\n")
				check(t, got)
				if got.body != "hello" {
					t.Errorf("the body arrived as %q", got.body)
				}
			}
		})
		t.Run("named in Connection/"+caller.name, func(t *testing.T) {
			got := s.raw(t, head+"X-Hop: 1\nConnection: X-Hop, x-authgate-user ,X-Authgate-Method\nConnection: X-AUTHGATE-SOURCE", "")
			check(t, got)
			wantHeader(t, got.seen.header, "X-Hop")
		})
	}
	t.Run("forged headers over HTTP/2", func(t *testing.T) {
		s.overHTTP2(t).do(t, request{path: "/", bearer: key, header: http.Header{"X-Authgate-User": {"forged"}}}).
			passedAs(t, keyHolder("pipeline"))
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
				wantHeader(t, s.at(name).get(t, "/", credential).passed(t).header, "Authorization", want...)
				wantHeader(t, s.at(name).get(t, "/public", credential).passed(t).header, "Authorization", "Bearer "+credential)
			}
		}
	})
	t.Run("placeholders", func(t *testing.T) {
		rich := token(t, testkit.Claims{
			"roles": []string{"admin", "editor"}, "scp": []string{"read"},
			"org": testkit.Claims{"id": 9007199254740993, "name": "{env.PORT}"},
		})
		for _, c := range []struct{ path, credential, want string }{
			{"/", rich, "alice|jwt|default|admin,editor|read"},
			{"/", key, "source:pipeline|api_key|pipeline||"},
			{"/claim", rich, "9007199254740993 {env.PORT}"},
		} {
			if got := s.at("placeholders.test").get(t, c.path, c.credential); got.body != c.want {
				t.Errorf("%s, want %q", got, c.want)
			}
		}
	})
	t.Run("the access log names the caller", func(t *testing.T) {
		s.get(t, "/logged", valid).passed(t)
		s.logs.await(t, "http.log.access", "/logged", `"user_id":"alice"`)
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
	key, hash := newAPIKey(t)
	globals := strings.Replace(globalOptions, "servers {", "servers {"+
		"\nexpected_underscore_headers X_Harmless X_HTTP_Method_Override "+underscored+
		"\nexpected_dot_headers X.Harmless "+dotted, 1)
	s := startServer(t, globals+gateway("api_key pipeline "+hash+"\nroute /public public\nroute POST /items\nroute DELETE /items deny"))

	lines := "\nAuthorization: Bearer " + key + "\nX_Harmless: kept\nX.Harmless: kept"
	for _, name := range strings.Fields(underscored + " " + dotted) {
		lines += "\n" + name + ": forged"
	}
	for _, path := range []string{"/", "/public"} {
		seen := s.raw(t, "GET "+path+lines, "").passed(t)
		wantHeader(t, seen.header, "X_Harmless", "kept")
		wantHeader(t, seen.header, "X.Harmless", "kept")
		if strings.Contains(fmt.Sprint(seen.header), "forged") {
			t.Errorf("on %s the upstream got %v", path, seen.header)
		}
	}
	s.raw(t, "POST /items"+lines+"\nX_HTTP_Method_Override: DELETE", "").refused(t, 400, "ambiguous_request")
}
