package rotation_test

import (
	"context"
	"crypto/elliptic"
	"encoding/base64"
	"math/big"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// dueToken has ten minutes left.
func dueToken(g *gatetest.Gate) string {
	return g.Token(testkit.Claims{"exp": g.Now().Add(10 * time.Minute).Unix()})
}

func successorOf(o gatetest.Outcome) string {
	o.T.Helper()
	token, stamped := strings.CutPrefix(o.Want(gatetest.Passed).SentHeader().Get("Authorization"), "Bearer ")
	if !stamped {
		o.T.Fatalf("%s: the response has no successor", o.Line)
	}
	return token
}

func wantSameClaims(t testing.TB, a, b string) {
	t.Helper()
	if a, b := testkit.ClaimsOf(t, a), testkit.ClaimsOf(t, b); !reflect.DeepEqual(a, b) {
		t.Errorf("there are two successors: %v and %v", a, b)
	}
}

func TestOnlyAnAllowedDueTokenInAHeaderIsRotated(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	token := g.Token(nil)
	g.Advance(45 * time.Minute)
	g.Get(token).WantUnstamped()
	g.Advance(time.Second)
	g.Send("GET /public", gatetest.Bearer(token)).WantUnstamped()
	g.Send("GET /", "Cookie: session="+token).WantUnstamped()
	g.Send("GET /?access_token=" + token).WantUnstamped()
	g.Send("GET /admin", gatetest.Bearer(token)).Want(gatetest.Forbidden).WantHeaders("Authorization")
	g.Beside(gatetest.Usual(t)).Get(token).WantUnstamped()
	left, leave := context.WithCancel(t.Context())
	leave()
	g.Do(gatetest.Request("GET /", gatetest.Bearer(token)).WithContext(left)).WantUnstamped()
	// None of those has used up the one successor.
	g.Advance(time.Minute)
	successorOf(g.Send("GET /", "X-Api-Key: "+token))
}

func TestASuccessorKeepsClaimsAndSource(t *testing.T) {
	settings := gatetest.Rotating(t, func(b *config.JWT) { b.Rotate.ChainClaim = "nonce" })
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Issuer", Claim: "iss"}}
	g := gatetest.Start(t, settings)
	token := g.Token(testkit.Claims{"scope": "admin", "org": testkit.Claims{"id": 7}, "nonce": "first"})
	for range 2 {
		g.Advance(50 * time.Minute)
		next := successorOf(g.Get(token))
		old, got := testkit.ClaimsOf(t, token), testkit.ClaimsOf(t, next)
		now := float64(g.Now().Unix())
		want := old.With(testkit.Claims{"iss": "authgate", "iat": now, "exp": now + 3600, "jti": got["jti"], "nonce": got["nonce"], "authgate": got["authgate"]})
		if !reflect.DeepEqual(got, want) || got["jti"] == old["jti"] || got["nonce"] == old["nonce"] {
			t.Errorf("after %v came %v", old, got)
		}
		g.Send("GET /admin", gatetest.Bearer(next)).WantForwarded("X-Authgate-Method: jwt", "X-Authgate-Source: default", "X-Issuer: "+testkit.Issuer).WantUnstamped()
		token = next
	}
}

func TestOneSuccessorIsRepeatedForTenSecondsOnly(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	token, reloaded := dueToken(g), g.Beside(gatetest.Rotating(t))
	outcomes := make([]gatetest.Outcome, 40)
	var callers sync.WaitGroup
	for i := range outcomes {
		callers.Go(func() { outcomes[i] = []*gatetest.Gate{g, reloaded}[i%2].Get(token) })
	}
	callers.Wait()
	first := successorOf(outcomes[0])
	for _, o := range outcomes {
		wantSameClaims(t, first, successorOf(o))
	}
	reloaded.Stop()
	g.Advance(10 * time.Second)
	g = g.Restart(gatetest.Rotating(t))
	wantSameClaims(t, first, successorOf(g.Get(token)))
	g.Advance(time.Millisecond)
	g.Get(token).WantUnstamped()
	// The leeway still admits it after its exp.
	g.Advance(10 * time.Minute)
	g = g.Restart(gatetest.Rotating(t))
	g.Get(token).WantUnstamped()
	g.Advance(time.Minute)
	g.Get(token).Want(gatetest.Expired)
	g.Get(first).Want(gatetest.Passed)
}

func TestALongerLeewayBringsNoSecondSuccessor(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	token := dueToken(g)
	successorOf(g.Get(token))
	g.Advance(30 * time.Minute)
	g.Restart(gatetest.Rotating(t, func(b *config.JWT) { b.Leeway = new(config.Duration(time.Hour)) })).Get(token).WantUnstamped()
}

func TestAnotherSignatureBringsNoSecondSuccessor(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	token := dueToken(g)
	dot := strings.LastIndexByte(token, '.') + 1
	signature, _ := base64.RawURLEncoding.DecodeString(token[dot:])
	s := new(big.Int).SetBytes(signature[32:])
	s.Sub(elliptic.P256().Params().N, s).FillBytes(signature[32:])
	twin := token[:dot] + gatetest.Segment(string(signature))

	wantSameClaims(t, successorOf(g.Get(token)), successorOf(g.Get(twin)))
	g.Advance(11 * time.Second)
	g.Get(twin).WantUnstamped()
}

func TestNoChainOutlivesMaxSession(t *testing.T) {
	const firstRotation, maxSession = 50 * time.Minute, 3 * time.Hour
	for name, row := range map[string]struct {
		iat   any
		start time.Duration
	}{"iat": {gatetest.Epoch.Unix(), 0}, "no iat": {nil, firstRotation}, "iat to come": {gatetest.Epoch.Add(99 * time.Hour).Unix(), firstRotation}} {
		t.Run(name, func(t *testing.T) {
			g := gatetest.Start(t, gatetest.Rotating(t, func(b *config.JWT) { b.Rotate.MaxSession = config.Duration(maxSession) }))
			token := g.Token(testkit.Claims{"iat": row.iat})
			for range 1 + (row.start+maxSession-time.Hour)/firstRotation {
				g.Advance(firstRotation)
				token = successorOf(g.Get(token))
			}
			g.Advance(gatetest.Epoch.Add(row.start + maxSession - time.Second).Sub(g.Now()))
			g.Get(token).WantUnstamped()
			g.Advance(time.Second)
			g.Get(token).Want(gatetest.Expired)
		})
	}
}

func TestASuccessorIsCheckedAgainstTheBlockAsItIsNow(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	successor := successorOf(g.Get(dueToken(g)))
	g.Advance(time.Minute)
	for name, row := range map[string]struct {
		change func(*config.JWT)
		want   string
	}{
		"new key":        {func(b *config.JWT) { b.Key = testkit.KeyFor(t, "EdDSA").PublicPEM }, gatetest.Passed},
		"rule on issuer": {func(b *config.JWT) { b.Require = []config.Rule{{Claim: "iss", Values: b.Issuers}} }, gatetest.Passed},
		"renamed":        {func(b *config.JWT) { b.Name = "other" }, gatetest.Invalid},
		"other issuer":   {func(b *config.JWT) { b.Issuers = []string{"other"} }, gatetest.Invalid},
		"other audience": {func(b *config.JWT) { b.Audiences = []string{"other"} }, "401 wrong_audience"},
		"new rule":       {func(b *config.JWT) { b.Require = []config.Rule{{Claim: "mfa"}} }, gatetest.Invalid},
		"no rotate":      {func(b *config.JWT) { b.Rotate = nil }, gatetest.Invalid},
		"short session":  {func(b *config.JWT) { b.Rotate.MaxSession = config.Duration(time.Minute) }, gatetest.Expired},
	} {
		settings := gatetest.Rotating(t, row.change)
		settings.Store = &config.Store{}
		g.Beside(settings).Get(successor).Check(name, row.want)
	}
	gatetest.Start(t, gatetest.Rotating(t)).Get(successor).Check("another installation", gatetest.Invalid)

	anyIssuer := g.Beside(gatetest.Rotating(t, func(b *config.JWT) { b.Issuers = []string{"*"} }))
	anyIssuer.Get(gatetest.UsualKey(t).Sign(t, testkit.ClaimsOf(t, successor))).Check("an outside key in the gateway's name", gatetest.Invalid)
}

func TestASuccessorSignedAsTheIssuerPassesTheIssuersCheck(t *testing.T) {
	for _, alg := range []string{"HS512", "PS384", "ES256", "EdDSA"} {
		key := testkit.KeyFor(t, alg)
		var verifier any = []byte(key.Secret)
		g := gatetest.Start(t, gatetest.Rotating(t, func(b *config.JWT) {
			if b.Key, b.Secret = key.PublicPEM, key.Secret; key.Private != nil {
				b.Rotate.SigningKeyFile, verifier = gatetest.WriteFile(t, "", "private.pem", key.PrivatePEM), key.Private.Public()
			}
		}))
		token := key.SignWithHeader(t, testkit.Claims{"kid": "k1", "typ": "at+jwt"}, g.Claims(nil))
		for range 2 {
			g.Advance(50 * time.Minute)
			token = successorOf(g.Get(token))
			parsed, err := jwt.Parse(token, func(*jwt.Token) (any, error) { return verifier, nil },
				jwt.WithValidMethods([]string{alg}), jwt.WithIssuer(testkit.Issuer), jwt.WithTimeFunc(g.Now))
			if err != nil || parsed.Header["kid"] != "k1" || parsed.Header["typ"] != "at+jwt" {
				t.Fatalf("%s: %v, with the header %v", alg, err, parsed.Header)
			}
		}
	}
}

func TestAStampedResponseIsNeverCached(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	for _, status := range []int{http.StatusOK, http.StatusNotModified, http.StatusInternalServerError} {
		g.Upstream = func(w http.ResponseWriter, _ *http.Request) {
			g.Advance(time.Minute) // longer than a successor is repeated
			w.Header()["Authorization"] = []string{"Bearer a", "Bearer b"}
			w.Header().Set("Cache-Control", "public, max-age=60")
			w.Header().Set("CDN-Cache-Control", "max-age=60")
			w.Header().Set("Access-Control-Expose-Headers", "ETag")
			w.WriteHeader(status)
		}
		token := dueToken(g)
		o := g.Get(token)
		o.WantHeaders(gatetest.Bearer(successorOf(o)), "Cache-Control: no-store", "CDN-Cache-Control", "Access-Control-Expose-Headers: ETag, Authorization")
		g.Upstream = nil
		wantSameClaims(t, successorOf(o), successorOf(g.Get(token)))
	}
}

func TestAStoreFailureLeavesTheResponseUnstamped(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	token := dueToken(g)
	g.Upstream = func(http.ResponseWriter, *http.Request) { g.Stop() }
	g.Get(token).WantUnstamped()
	if g.Logs.FilterMessageSnippet("unstamped").Len() != 1 {
		t.Errorf("the log has %v", g.Logs.All())
	}
	g.Advance(time.Minute)
	successorOf(g.Beside(gatetest.Rotating(t)).Get(token))
}

func TestTheDiskHoldsNoTokenAndNothingWithoutRotate(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t))
	token := dueToken(g)
	g.Get(token).Want(gatetest.Passed)
	if files, _ := os.ReadDir(g.DataDir); len(files) > 0 {
		t.Errorf("a gateway without state wrote %v", files)
	}
	successor := successorOf(g.Beside(gatetest.Rotating(t)).Get(token))
	stored, err := os.ReadFile(filepath.Join(g.DataDir, "authgate", "authgate.db"))
	if err != nil {
		t.Fatal(err)
	}
	for part := range strings.SplitSeq(token+"."+successor, ".") {
		if strings.Contains(string(stored), part) {
			t.Errorf("the store holds %s", part)
		}
	}
}

func TestRotatingOnDemand(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		const alreadyRotated = "401 already_rotated"
		settings := s.Apps(t)
		g := gatetest.Start(t, settings)
		rotate := func(token string) gatetest.Outcome { return g.Send("POST /auth/rotate", gatetest.Bearer(token)) }
		token := g.Token(testkit.Claims{"scope": "a b"})
		rotate(token).Check("a block without rotate", gatetest.NotAccepted)

		settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour), MaxSession: config.Duration(150 * time.Minute)}
		settings.From = []config.From{{Header: "Authorization"}, {Cookie: "jwt"}, {Query: "jwt"}}
		g = g.ReloadWith(settings)
		g.Send("POST /auth/rotate").Check("nothing", gatetest.Missing)
		g.Send("POST /auth/rotate", "Cookie: jwt="+token, "Sec-Fetch-Site: same-origin").Check("a cookie", gatetest.NotAccepted)
		g.Send("POST /auth/rotate?jwt="+token).Check("a query", gatetest.NotAccepted)
		rotate(gatetest.PipelineKey).Check("a key", gatetest.NotAccepted)
		rotate(g.Upgrade(nil).Issued().Access).Check("an access token", gatetest.NotAccepted)
		rotate(gatetest.Tampered(token)).Check("forged", gatetest.Invalid)
		rotate(g.Token(testkit.Claims{"aud": "other"})).Check("audience", "401 wrong_audience")
		rotate(g.Token(testkit.Claims{"exp": g.Now().Add(-time.Minute).Unix()})).Check("expired", gatetest.Expired)
		rotate(g.Token(testkit.Claims{"exp": g.Now().Add(3 * time.Hour).Unix()})).Check("outlives its successor", gatetest.Forbidden)

		next := rotate(token).Lasting(2 * time.Hour)
		if next.Refresh != "" || next.Scope != "a b" {
			t.Errorf("refresh token %q, scope %q", next.Refresh, next.Scope)
		}
		g.Get(next.Access).WantForwarded("X-Authgate-Source: default", "X-Authgate-User: alice")
		g.Get(token).Want(gatetest.Passed)
		g.Exchange(next.Access, nil).Check("a successor", gatetest.BadRequest)

		g.Advance(10 * time.Second)
		g = g.Restart(settings)
		if again := rotate(token).Issued(); strings.Split(again.Access, ".")[1] != strings.Split(next.Access, ".")[1] {
			t.Error("the repeated successor has other claims")
		}
		g.Advance(time.Second)
		rotate(token).Want(alreadyRotated)
		g = g.Restart(settings)
		rotate(token).Want(alreadyRotated)

		g.Advance(time.Hour - 11*time.Second)
		last := rotate(next.Access).Lasting(90 * time.Minute)
		rotate(last.Access).Check("max_session", gatetest.Forbidden)
	})
}
