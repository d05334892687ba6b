package test

import (
	"net/http"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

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
