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
	"github.com/authgate/authgate/test/harness"
)

// restampWindow is how long a token's one successor is stamped again.
const restampWindow = 10 * time.Second

// wantSameSuccessor expects the first successor again, from a rotation that was
// asked for at began. A slow machine may miss the window, and then none is right.
func wantSameSuccessor(t *testing.T, r harness.Reply, first string, began time.Time) {
	t.Helper()
	r.Passed(t)
	if r.Header.Get("Authorization") == "" && time.Since(began) > restampWindow-time.Second {
		return
	}
	if got, want := testkit.ClaimsOf(t, r.Successor(t)), testkit.ClaimsOf(t, first); !reflect.DeepEqual(got, want) {
		t.Errorf("a second successor: %v after %v", got, want)
	}
}

func TestRotation(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, testRotation)
}

func testRotation(t *testing.T, p harness.Protocol) {
	s := p.NewServer(t)
	key, hash := harness.NewAPIKey(t)
	shared, own := testkit.KeyFor(t, "HS256"), testkit.KeyFor(t, "ES256")
	s.Write("issuer.pem", own.PrivatePEM)
	options := harness.JWTBlock(t, "rotate 2h {\nmax_session 24h\n}") +
		harness.NamedJWTBlock("shared", shared, "rotate 2h {\nchain_claim nonce\nbefore 90m\n}") +
		harness.NamedJWTBlock("own", own, "rotate 2h {\nsigning_key_file issuer.pem\n}") +
		harness.NamedJWTBlock("fixed", testkit.KeyFor(t, "EdDSA"), "") +
		"api_key pipeline " + hash + "\nroute /public public\nroute /keys {\nallow pipeline\n}\nroute /named {\nallow default\n}\n"
	s.Start(harness.Gateway(options) + harness.Site("eager.test", harness.Guarded(harness.JWTBlock(t, "rotate 8h {\nbefore 4h\nmax_session 24h\n}"))) +
		harness.Site("down.test", "authgate {\n"+options+"}\nreverse_proxy "+harness.Loopback(testkit.Port(t))))

	t.Run("a successor carries on", func(t *testing.T) {
		old := harness.DueToken(t, testkit.Claims{"iat": harness.In(-time.Hour), "roles": []string{"admin"}, "org": "acme"})
		earliest := float64(harness.In(0))
		next := s.Get(t, "/", old).Successor(t)
		was, is := testkit.ClaimsOf(t, old), testkit.ClaimsOf(t, next)
		issued, _ := is["iat"].(float64)
		if issued < earliest || is["exp"] != issued+7200 || is["jti"] == was["jti"] || is["jti"] == nil || is["org"] != "acme" {
			t.Errorf("%v became %v", was, is)
		}
		admin := harness.Identity{"Method": "jwt", "Source": "default", "User": "alice", "Roles": "admin"}
		s.Get(t, "/named", old).PassedAs(t, admin)
		got := s.Get(t, "/named", next)
		got.PassedAs(t, admin)
		harness.WantHeader(t, got.Header, "Authorization")
	})
	t.Run("40 parallel requests get one successor", func(t *testing.T) {
		began := time.Now()
		replies := s.Together(t, 40, harness.Request{Path: "/", Bearer: harness.DueToken(t, nil)})
		var first string
		for _, got := range replies {
			if got.Header.Get("Authorization") != "" {
				first = got.Successor(t)
			}
		}
		for _, got := range replies {
			wantSameSuccessor(t, got, first, began)
		}
		s.Get(t, "/", first).PassedAs(t, harness.Alice)
	})
	t.Run("another signature is the same token", func(t *testing.T) {
		claims, began := testkit.ValidClaims(time.Now().Add(-50*time.Minute)), time.Now()
		one, other := own.Sign(t, claims), own.Sign(t, claims)
		if one == other {
			t.Fatal("ECDSA signatures should differ")
		}
		first := s.Get(t, "/", one).Successor(t)
		wantSameSuccessor(t, s.Get(t, "/", other), first, began)
	})
	t.Run("signed as the issuer where its key is known", func(t *testing.T) {
		old := harness.TokenOf(t, shared, testkit.Claims{"nonce": "first"})
		next := s.Get(t, "/", old).Successor(t)
		_, err := jwt.Parse(next, func(*jwt.Token) (any, error) { return []byte(shared.Secret), nil }, jwt.WithIssuer(testkit.Issuer))
		harness.Must(t, err)
		if was, is := testkit.ClaimsOf(t, old), testkit.ClaimsOf(t, next); is["nonce"] == "first" || is["nonce"] == nil || is["jti"] == was["jti"] {
			t.Errorf("%v became %v", was, is)
		}
		next = s.Get(t, "/", harness.TokenOf(t, own, testkit.Claims{"exp": harness.In(time.Minute)})).Successor(t)
		_, err = jwt.Parse(next, func(*jwt.Token) (any, error) { return own.Private.Public(), nil }, jwt.WithIssuer(testkit.Issuer))
		harness.Must(t, err)
	})
	t.Run("max_session cuts the last successor short", func(t *testing.T) {
		began := harness.In(-23 * time.Hour)
		next := s.Get(t, "/", harness.DueToken(t, testkit.Claims{"iat": began})).Successor(t)
		if got, want := testkit.ClaimsOf(t, next)["exp"], float64(began+24*3600); got != want {
			t.Errorf("exp is %v, want %v", got, want)
		}
	})
	t.Run("max_session counts from the first token of a chain", func(t *testing.T) {
		began := harness.In(-20 * time.Hour)
		second := s.Get(t, "/", harness.DueToken(t, testkit.Claims{"iat": began})).Successor(t)
		third := s.At("eager.test").Get(t, "/", second).Successor(t)
		if got, want := testkit.ClaimsOf(t, third)["exp"], float64(began+24*3600); got != want {
			t.Errorf("exp is %v, want %v", got, want)
		}
		s.Get(t, "/named", third).PassedAs(t, harness.Alice)
	})
	t.Run("no stamp", func(t *testing.T) {
		for name, c := range map[string]struct {
			path, credential string
			status           int
		}{
			"a fresh token":          {"/", harness.Token(t, nil), 200},
			"a block without rotate": {"/", harness.TokenOf(t, testkit.KeyFor(t, "EdDSA"), testkit.Claims{"exp": harness.In(10 * time.Minute)}), 200},
			"a session at its end":   {"/", harness.DueToken(t, testkit.Claims{"iat": harness.In(5*time.Minute - 24*time.Hour)}), 200},
			"an API key":             {"/", key, 200},
			"a public route":         {"/public", harness.DueToken(t, nil), 200},
			"a refused request":      {"/keys", harness.DueToken(t, nil), 401},
			"an expired token":       {"/", harness.Token(t, testkit.Claims{"exp": harness.In(-time.Minute)}), 401},
		} {
			if got := s.Get(t, c.path, c.credential); got.Status != c.status || got.Header.Get("Authorization") != "" {
				t.Errorf("%s: %s with Authorization %q", name, got, got.Header.Get("Authorization"))
			}
		}
	})
	for _, status := range []int{200, 204, 304, 404, 500} {
		t.Run(fmt.Sprint("the stamp wins over the upstream's headers on ", status), func(t *testing.T) {
			s.Upstream.Handle("/opinionated", func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(http.StatusEarlyHints) // a proxy starts its headers afresh after this
				w.Header().Set("Authorization", "Bearer upstream")
				w.Header().Set("Cache-Control", "public, max-age=600")
				w.Header().Set("Access-Control-Expose-Headers", "X-Total")
				w.WriteHeader(status)
			})
			got := s.Get(t, "/opinionated", harness.DueToken(t, nil))
			s.Get(t, "/", got.Successor(t)).PassedAs(t, harness.Alice)
			if exposed := fmt.Sprint(got.Header.Values("Access-Control-Expose-Headers")); got.Status != status || !strings.Contains(exposed, "X-Total") {
				t.Errorf("%s and exposes %s", got, exposed)
			}
			harness.WantHeader(t, s.Get(t, "/opinionated", harness.Token(t, nil)).Header, "Cache-Control", "public, max-age=600")
		})
	}
	t.Run("stamped when the upstream is down", func(t *testing.T) {
		got := s.At("down.test").Get(t, "/", harness.DueToken(t, nil))
		if got.Status != http.StatusBadGateway {
			t.Errorf("%s, want 502", got)
		}
		s.Get(t, "/", got.Successor(t)).PassedAs(t, harness.Alice)
	})
}

func TestOneSuccessorEver(t *testing.T) {
	t.Parallel()
	caddyfile := harness.Gateway(harness.JWTBlock(t, "rotate 2h"))
	s := harness.StartServer(t, caddyfile)
	var old, next string
	for _, interrupt := range []func(){func() { s.Reload(caddyfile) }, s.Restart} {
		old = harness.DueToken(t, nil)
		began := time.Now()
		next = s.Get(t, "/", old).Successor(t)
		interrupt()
		for _, got := range s.Together(t, 40, harness.Request{Path: "/", Bearer: old}) {
			wantSameSuccessor(t, got, next, began)
		}
		s.Get(t, "/", next).PassedAs(t, harness.Alice) // so the generated key was kept
	}

	harness.Eventually(t, "the stamps to end", func() bool {
		time.Sleep(200 * time.Millisecond) // keeps the log short
		return s.Get(t, "/", old).Header.Get("Authorization") == ""
	})
	s.Restart()
	got := s.Get(t, "/", old)
	got.PassedAs(t, harness.Alice)
	harness.WantHeader(t, got.Header, "Authorization")

	// A successor is judged by its block as that is now.
	s.Get(t, "/", next).PassedAs(t, harness.Alice)
	s.Reload(strings.Replace(caddyfile, "audience "+testkit.Audience, "audience other", 1))
	s.Get(t, "/", next).Refused(t, 401, "wrong_audience")
	s.Reload(harness.Gateway(harness.JWTBlock(t, "") + "store file"))
	s.Get(t, "/", next).Refused(t, 401, "invalid_credential")
	s.Get(t, "/", old).PassedAs(t, harness.Alice)
}
