package test

import (
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/testkit"
)

// restampWindow is how long a token's one successor is stamped again.
const restampWindow = 10 * time.Second

// dueToken is close enough to its end for "rotate 2h".
func dueToken(t *testing.T, changes testkit.Claims) string {
	t.Helper()
	return token(t, testkit.Claims{"exp": in(10 * time.Minute)}.With(changes))
}

// successor expects a well-formed stamp and returns its token.
func (r reply) successor(t *testing.T) string {
	t.Helper()
	stamps := r.header.Values("Authorization")
	if len(stamps) != 1 || !strings.HasPrefix(stamps[0], "Bearer ") {
		t.Fatalf("%s with Authorization %q, want one successor", r, stamps)
	}
	wantHeader(t, r.header, "Cache-Control", "no-store")
	if exposed := r.header.Values("Access-Control-Expose-Headers"); !strings.Contains(strings.Join(exposed, ","), "Authorization") {
		t.Errorf("%s exposes only %q", r, exposed)
	}
	return strings.TrimPrefix(stamps[0], "Bearer ")
}

// wantSameSuccessor expects the first successor again, from a rotation that was
// asked for at began. A slow machine may miss the window, and then none is right.
func (r reply) wantSameSuccessor(t *testing.T, first string, began time.Time) {
	t.Helper()
	r.passed(t)
	if r.header.Get("Authorization") == "" && time.Since(began) > restampWindow-time.Second {
		return
	}
	if got, want := testkit.ClaimsOf(t, r.successor(t)), testkit.ClaimsOf(t, first); !reflect.DeepEqual(got, want) {
		t.Errorf("a second successor: %v after %v", got, want)
	}
}

func TestRotation(t *testing.T) {
	t.Parallel()
	overEachProtocol(t, testRotation)
}

func testRotation(t *testing.T, p protocol) {
	s := p.newServer(t)
	key, hash := newAPIKey(t)
	shared, own := testkit.KeyFor(t, "HS256"), testkit.KeyFor(t, "ES256")
	s.write("issuer.pem", own.PrivatePEM)
	options := jwtBlock(t, "rotate 2h {\nmax_session 24h\n}") +
		namedJWTBlock("shared", shared, "rotate 2h {\nchain_claim nonce\nbefore 90m\n}") +
		namedJWTBlock("own", own, "rotate 2h {\nsigning_key_file issuer.pem\n}") +
		namedJWTBlock("fixed", testkit.KeyFor(t, "EdDSA"), "") +
		"api_key pipeline " + hash + "\nroute /public public\nroute /keys {\nallow pipeline\n}\nroute /named {\nallow default\n}\n"
	s.start(gateway(options) + site("eager.test", guarded(jwtBlock(t, "rotate 8h {\nbefore 4h\nmax_session 24h\n}"))) +
		site("down.test", "authgate {\n"+options+"}\nreverse_proxy "+loopback(testkit.Port(t))))

	t.Run("a successor carries on", func(t *testing.T) {
		old := dueToken(t, testkit.Claims{"iat": in(-time.Hour), "roles": []string{"admin"}, "org": "acme"})
		earliest := float64(in(0))
		next := s.get(t, "/", old).successor(t)
		was, is := testkit.ClaimsOf(t, old), testkit.ClaimsOf(t, next)
		issued, _ := is["iat"].(float64)
		if issued < earliest || is["exp"] != issued+7200 || is["jti"] == was["jti"] || is["jti"] == nil || is["org"] != "acme" {
			t.Errorf("%v became %v", was, is)
		}
		admin := identity{"Method": "jwt", "Source": "default", "User": "alice", "Roles": "admin"}
		s.get(t, "/named", old).passedAs(t, admin)
		got := s.get(t, "/named", next)
		got.passedAs(t, admin)
		wantHeader(t, got.header, "Authorization")
	})
	t.Run("40 parallel requests get one successor", func(t *testing.T) {
		began := time.Now()
		replies := s.together(t, 40, request{path: "/", bearer: dueToken(t, nil)})
		var first string
		for _, got := range replies {
			if got.header.Get("Authorization") != "" {
				first = got.successor(t)
			}
		}
		for _, got := range replies {
			got.wantSameSuccessor(t, first, began)
		}
		s.get(t, "/", first).passedAs(t, alice)
	})
	t.Run("another signature is the same token", func(t *testing.T) {
		claims, began := testkit.ValidClaims(time.Now().Add(-50*time.Minute)), time.Now()
		one, other := own.Sign(t, claims), own.Sign(t, claims)
		if one == other {
			t.Fatal("ECDSA signatures should differ")
		}
		first := s.get(t, "/", one).successor(t)
		s.get(t, "/", other).wantSameSuccessor(t, first, began)
	})
	t.Run("signed as the issuer where its key is known", func(t *testing.T) {
		old := tokenOf(t, shared, testkit.Claims{"nonce": "first"})
		next := s.get(t, "/", old).successor(t)
		_, err := jwt.Parse(next, func(*jwt.Token) (any, error) { return []byte(shared.Secret), nil }, jwt.WithIssuer(testkit.Issuer))
		must(t, err)
		if was, is := testkit.ClaimsOf(t, old), testkit.ClaimsOf(t, next); is["nonce"] == "first" || is["nonce"] == nil || is["jti"] == was["jti"] {
			t.Errorf("%v became %v", was, is)
		}
		next = s.get(t, "/", tokenOf(t, own, testkit.Claims{"exp": in(time.Minute)})).successor(t)
		_, err = jwt.Parse(next, func(*jwt.Token) (any, error) { return own.Private.Public(), nil }, jwt.WithIssuer(testkit.Issuer))
		must(t, err)
	})
	t.Run("max_session cuts the last successor short", func(t *testing.T) {
		began := in(-23 * time.Hour)
		next := s.get(t, "/", dueToken(t, testkit.Claims{"iat": began})).successor(t)
		if got, want := testkit.ClaimsOf(t, next)["exp"], float64(began+24*3600); got != want {
			t.Errorf("exp is %v, want %v", got, want)
		}
	})
	t.Run("max_session counts from the first token of a chain", func(t *testing.T) {
		began := in(-20 * time.Hour)
		second := s.get(t, "/", dueToken(t, testkit.Claims{"iat": began})).successor(t)
		third := s.at("eager.test").get(t, "/", second).successor(t)
		if got, want := testkit.ClaimsOf(t, third)["exp"], float64(began+24*3600); got != want {
			t.Errorf("exp is %v, want %v", got, want)
		}
		s.get(t, "/named", third).passedAs(t, alice)
	})
	t.Run("no stamp", func(t *testing.T) {
		for name, c := range map[string]struct {
			path, credential string
			status           int
		}{
			"a fresh token":          {"/", token(t, nil), 200},
			"a block without rotate": {"/", tokenOf(t, testkit.KeyFor(t, "EdDSA"), testkit.Claims{"exp": in(10 * time.Minute)}), 200},
			"a session at its end":   {"/", dueToken(t, testkit.Claims{"iat": in(5*time.Minute - 24*time.Hour)}), 200},
			"an API key":             {"/", key, 200},
			"a public route":         {"/public", dueToken(t, nil), 200},
			"a refused request":      {"/keys", dueToken(t, nil), 401},
			"an expired token":       {"/", token(t, testkit.Claims{"exp": in(-time.Minute)}), 401},
		} {
			if got := s.get(t, c.path, c.credential); got.status != c.status || got.header.Get("Authorization") != "" {
				t.Errorf("%s: %s with Authorization %q", name, got, got.header.Get("Authorization"))
			}
		}
	})
	for _, status := range []int{200, 204, 304, 404, 500} {
		t.Run(fmt.Sprint("the stamp wins over the upstream's headers on ", status), func(t *testing.T) {
			s.upstream.handle("/opinionated", func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(http.StatusEarlyHints) // a proxy starts its headers afresh after this
				w.Header().Set("Authorization", "Bearer upstream")
				w.Header().Set("Cache-Control", "public, max-age=600")
				w.Header().Set("Access-Control-Expose-Headers", "X-Total")
				w.WriteHeader(status)
			})
			got := s.get(t, "/opinionated", dueToken(t, nil))
			s.get(t, "/", got.successor(t)).passedAs(t, alice)
			if exposed := fmt.Sprint(got.header.Values("Access-Control-Expose-Headers")); got.status != status || !strings.Contains(exposed, "X-Total") {
				t.Errorf("%s and exposes %s", got, exposed)
			}
			wantHeader(t, s.get(t, "/opinionated", token(t, nil)).header, "Cache-Control", "public, max-age=600")
		})
	}
	t.Run("stamped when the upstream is down", func(t *testing.T) {
		got := s.at("down.test").get(t, "/", dueToken(t, nil))
		if got.status != http.StatusBadGateway {
			t.Errorf("%s, want 502", got)
		}
		s.get(t, "/", got.successor(t)).passedAs(t, alice)
	})
}

func TestOneSuccessorEver(t *testing.T) {
	t.Parallel()
	caddyfile := gateway(jwtBlock(t, "rotate 2h"))
	s := startServer(t, caddyfile)
	var old, next string
	for _, interrupt := range []func(){func() { s.reload(caddyfile) }, s.restart} {
		old = dueToken(t, nil)
		began := time.Now()
		next = s.get(t, "/", old).successor(t)
		interrupt()
		for _, got := range s.together(t, 40, request{path: "/", bearer: old}) {
			got.wantSameSuccessor(t, next, began)
		}
		s.get(t, "/", next).passedAs(t, alice) // so the generated key was kept
	}

	eventually(t, "the stamps to end", func() bool {
		time.Sleep(200 * time.Millisecond) // keeps the log short
		return s.get(t, "/", old).header.Get("Authorization") == ""
	})
	s.restart()
	got := s.get(t, "/", old)
	got.passedAs(t, alice)
	wantHeader(t, got.header, "Authorization")

	// A successor is judged by its block as that is now.
	s.get(t, "/", next).passedAs(t, alice)
	s.reload(strings.Replace(caddyfile, "audience "+testkit.Audience, "audience other", 1))
	s.get(t, "/", next).refused(t, 401, "wrong_audience")
	s.reload(gateway(jwtBlock(t, "") + "store file"))
	s.get(t, "/", next).refused(t, 401, "invalid_credential")
	s.get(t, "/", old).passedAs(t, alice)
}
