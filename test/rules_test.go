package test

import (
	"net/http"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func TestClaimRules(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	s := startServer(t, gateway(jwtBlock(t, "")+"api_key pipeline "+hash+` {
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
			member := token(t, testkit.Claims{"communities": communities})
			for range 2 {
				s.get(t, "/communities/7/posts", member).passed(t)
				s.get(t, "/communities/77/posts", member).refused(t, 403, "forbidden")
			}
		}
		s.get(t, "/communities/:id", token(t, nil)).refused(t, 403, "forbidden")
		s.get(t, "/communities/8", token(t, testkit.Claims{"role": "Admin"})).passed(t)
		s.get(t, "/communities/8", key).passed(t)
	})
	t.Run("every line must hold", func(t *testing.T) {
		s.get(t, "/orders", token(t, testkit.Claims{"scope": "openid write"})).passed(t)
		s.get(t, "/orders", token(t, testkit.Claims{"scope": "write", "sub": nil})).refused(t, 403, "forbidden")
		got := s.get(t, "/orders", token(t, testkit.Claims{"scope": "reader"}))
		got.refused(t, 403, "forbidden")
		if challenge := got.header.Get("WWW-Authenticate"); !containsAll(challenge, `error="insufficient_scope"`, `scope="read write"`) {
			t.Errorf("the challenge is %q", challenge)
		}
		org := testkit.Claims{"org": testkit.Claims{"id": 1}}
		s.get(t, "/verified", token(t, org.With(testkit.Claims{"email_verified": true}))).passed(t)
		s.get(t, "/verified", token(t, org.With(testkit.Claims{"email_verified": false}))).refused(t, 403, "forbidden")
		s.get(t, "/verified", token(t, testkit.Claims{"email_verified": true})).refused(t, 403, "forbidden")
		s.get(t, "/verified", key).refused(t, 403, "forbidden")
	})
	t.Run("claim_header", func(t *testing.T) {
		forged := http.Header{"X-Tenant": {"forged"}}
		seen := s.do(t, request{path: "/", header: forged, bearer: token(t, testkit.Claims{
			"org":                       testkit.Claims{"id": int64(9007199254740993)},
			"kubernetes.io":             testkit.Claims{"namespace": "{env.HOME}"},
			"https://example.com/teams": []string{"a,b", "é\r\n"},
		})}).passed(t)
		wantHeader(t, seen.header, "X-Tenant", "9007199254740993")
		wantHeader(t, seen.header, "X-Org", `{"id":9007199254740993}`)
		wantHeader(t, seen.header, "X-Namespace", "{env.HOME}")
		wantHeader(t, seen.header, "X-Teams", "a%2Cb,%C3%A9%0D%0A")
		for _, r := range []request{{path: "/", bearer: token(t, nil)}, {path: "/", bearer: key}, {path: "/open"}} {
			r.header = forged
			wantHeader(t, s.do(t, r).passed(t).header, "X-Tenant")
		}
	})
}
