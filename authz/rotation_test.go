package authz_test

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
)

// rotating gives successors of an hour, to tokens with under 15 minutes left.
func rotating(t testing.TB, changes ...func(*config.JWT)) config.Gateway {
	settings := everywhere(t, route("/public", public), route("/admin", scope("admin")))
	settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(time.Hour)}
	for _, change := range changes {
		change(&settings.JWT[0])
	}
	return settings
}

// dueToken has ten minutes left.
func (g *gate) dueToken() string {
	return g.token(claims{"exp": g.now().Add(10 * time.Minute).Unix()})
}

func (o outcome) successor() string {
	o.t.Helper()
	token, stamped := strings.CutPrefix(o.want(passed).Result().Header.Get("Authorization"), "Bearer ")
	if !stamped {
		o.t.Fatalf("%s: the response has no successor", o.line)
	}
	return token
}

func (o outcome) wantUnstamped() { o.t.Helper(); o.want(passed).wantHeaders("Authorization") }

func wantSameClaims(t testing.TB, a, b string) {
	t.Helper()
	if a, b := testkit.ClaimsOf(t, a), testkit.ClaimsOf(t, b); !reflect.DeepEqual(a, b) {
		t.Errorf("there are two successors: %v and %v", a, b)
	}
}

func TestOnlyAnAllowedDueTokenInAHeaderIsRotated(t *testing.T) {
	g := start(t, rotating(t))
	token := g.token(nil)
	g.advance(45 * time.Minute)
	g.get(token).wantUnstamped()
	g.advance(time.Second)
	g.send("GET /public", bearer(token)).wantUnstamped()
	g.send("GET /", "Cookie: session="+token).wantUnstamped()
	g.send("GET /?access_token=" + token).wantUnstamped()
	g.send("GET /admin", bearer(token)).want(forbidden).wantHeaders("Authorization")
	g.beside(usual(t)).get(token).wantUnstamped()
	left, leave := context.WithCancel(t.Context())
	leave()
	g.do(request("GET /", bearer(token)).WithContext(left)).wantUnstamped()
	// None of those has used up the one successor.
	g.advance(time.Minute)
	g.send("GET /", "X-Api-Key: "+token).successor()
}

func TestASuccessorKeepsClaimsAndSource(t *testing.T) {
	settings := rotating(t, func(b *config.JWT) { b.Rotate.ChainClaim = "nonce" })
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Issuer", Claim: "iss"}}
	g := start(t, settings)
	token := g.token(claims{"scope": "admin", "org": claims{"id": 7}, "nonce": "first"})
	for range 2 {
		g.advance(50 * time.Minute)
		next := g.get(token).successor()
		old, got := testkit.ClaimsOf(t, token), testkit.ClaimsOf(t, next)
		now := float64(g.now().Unix())
		want := old.With(claims{"iss": "authgate", "iat": now, "exp": now + 3600, "jti": got["jti"], "nonce": got["nonce"], "authgate": got["authgate"]})
		if !reflect.DeepEqual(got, want) || got["jti"] == old["jti"] || got["nonce"] == old["nonce"] {
			t.Errorf("after %v came %v", old, got)
		}
		g.send("GET /admin", bearer(next)).wantForwarded("X-Authgate-Method: jwt", "X-Authgate-Source: default", "X-Issuer: "+testkit.Issuer).wantUnstamped()
		token = next
	}
}

func TestOneSuccessorIsRepeatedForTenSecondsOnly(t *testing.T) {
	g := start(t, rotating(t))
	token, reloaded := g.dueToken(), g.beside(rotating(t))
	outcomes := make([]outcome, 40)
	var callers sync.WaitGroup
	for i := range outcomes {
		callers.Go(func() { outcomes[i] = []*gate{g, reloaded}[i%2].get(token) })
	}
	callers.Wait()
	first := outcomes[0].successor()
	for _, o := range outcomes {
		wantSameClaims(t, first, o.successor())
	}
	reloaded.stop()
	g.advance(10 * time.Second)
	g = g.restart(rotating(t))
	wantSameClaims(t, first, g.get(token).successor())
	g.advance(time.Millisecond)
	g.get(token).wantUnstamped()
	// The leeway still admits it after its exp.
	g.advance(10 * time.Minute)
	g = g.restart(rotating(t))
	g.get(token).wantUnstamped()
	g.advance(time.Minute)
	g.get(token).want(expired)
	g.get(first).want(passed)
}

func TestALongerLeewayBringsNoSecondSuccessor(t *testing.T) {
	g := start(t, rotating(t))
	token := g.dueToken()
	g.get(token).successor()
	g.advance(30 * time.Minute)
	g.restart(rotating(t, func(b *config.JWT) { b.Leeway = new(config.Duration(time.Hour)) })).get(token).wantUnstamped()
}

func TestAnotherSignatureBringsNoSecondSuccessor(t *testing.T) {
	g := start(t, rotating(t))
	token := g.dueToken()
	dot := strings.LastIndexByte(token, '.') + 1
	signature, _ := base64.RawURLEncoding.DecodeString(token[dot:])
	s := new(big.Int).SetBytes(signature[32:])
	s.Sub(elliptic.P256().Params().N, s).FillBytes(signature[32:])
	twin := token[:dot] + segment(string(signature))

	wantSameClaims(t, g.get(token).successor(), g.get(twin).successor())
	g.advance(11 * time.Second)
	g.get(twin).wantUnstamped()
}

func TestNoChainOutlivesMaxSession(t *testing.T) {
	const firstRotation, maxSession = 50 * time.Minute, 3 * time.Hour
	for name, row := range map[string]struct {
		iat   any
		start time.Duration
	}{"iat": {epoch.Unix(), 0}, "no iat": {nil, firstRotation}, "iat to come": {epoch.Add(99 * time.Hour).Unix(), firstRotation}} {
		t.Run(name, func(t *testing.T) {
			g := start(t, rotating(t, func(b *config.JWT) { b.Rotate.MaxSession = config.Duration(maxSession) }))
			token := g.token(claims{"iat": row.iat})
			for range 1 + (row.start+maxSession-time.Hour)/firstRotation {
				g.advance(firstRotation)
				token = g.get(token).successor()
			}
			g.advance(epoch.Add(row.start + maxSession - time.Second).Sub(g.now()))
			g.get(token).wantUnstamped()
			g.advance(time.Second)
			g.get(token).want(expired)
		})
	}
}

func TestASuccessorIsCheckedAgainstTheBlockAsItIsNow(t *testing.T) {
	g := start(t, rotating(t))
	successor := g.get(g.dueToken()).successor()
	g.advance(time.Minute)
	for name, row := range map[string]struct {
		change func(*config.JWT)
		want   string
	}{
		"new key":        {func(b *config.JWT) { b.Key = testkit.KeyFor(t, "EdDSA").PublicPEM }, passed},
		"rule on issuer": {func(b *config.JWT) { b.Require = []config.Rule{{Claim: "iss", Values: b.Issuers}} }, passed},
		"renamed":        {func(b *config.JWT) { b.Name = "other" }, invalid},
		"other issuer":   {func(b *config.JWT) { b.Issuers = []string{"other"} }, invalid},
		"other audience": {func(b *config.JWT) { b.Audiences = []string{"other"} }, "401 wrong_audience"},
		"new rule":       {func(b *config.JWT) { b.Require = []config.Rule{{Claim: "mfa"}} }, invalid},
		"no rotate":      {func(b *config.JWT) { b.Rotate = nil }, invalid},
		"short session":  {func(b *config.JWT) { b.Rotate.MaxSession = config.Duration(time.Minute) }, expired},
	} {
		settings := rotating(t, row.change)
		settings.Store = &config.Store{}
		g.beside(settings).get(successor).check(name, row.want)
	}
	start(t, rotating(t)).get(successor).check("another installation", invalid)

	anyIssuer := g.beside(rotating(t, func(b *config.JWT) { b.Issuers = []string{"*"} }))
	anyIssuer.get(usualKey(t).Sign(t, testkit.ClaimsOf(t, successor))).check("an outside key in the gateway's name", invalid)
}

func TestASuccessorSignedAsTheIssuerPassesTheIssuersCheck(t *testing.T) {
	for _, alg := range []string{"HS512", "PS384", "ES256", "EdDSA"} {
		key := testkit.KeyFor(t, alg)
		var verifier any = []byte(key.Secret)
		g := start(t, rotating(t, func(b *config.JWT) {
			if b.Key, b.Secret = key.PublicPEM, key.Secret; key.Private != nil {
				b.Rotate.SigningKeyFile, verifier = writeFile(t, "", "private.pem", key.PrivatePEM), key.Private.Public()
			}
		}))
		token := key.SignWithHeader(t, claims{"kid": "k1", "typ": "at+jwt"}, g.claims(nil))
		for range 2 {
			g.advance(50 * time.Minute)
			token = g.get(token).successor()
			parsed, err := jwt.Parse(token, func(*jwt.Token) (any, error) { return verifier, nil },
				jwt.WithValidMethods([]string{alg}), jwt.WithIssuer(testkit.Issuer), jwt.WithTimeFunc(g.now))
			if err != nil || parsed.Header["kid"] != "k1" || parsed.Header["typ"] != "at+jwt" {
				t.Fatalf("%s: %v, with the header %v", alg, err, parsed.Header)
			}
		}
	}
}

func TestAStampedResponseIsNeverCached(t *testing.T) {
	g := start(t, rotating(t))
	for _, status := range []int{http.StatusOK, http.StatusNotModified, http.StatusInternalServerError} {
		g.upstream = func(w http.ResponseWriter, _ *http.Request) {
			g.advance(time.Minute) // longer than a successor is repeated
			w.Header()["Authorization"] = []string{"Bearer a", "Bearer b"}
			w.Header().Set("Cache-Control", "public, max-age=60")
			w.Header().Set("CDN-Cache-Control", "max-age=60")
			w.Header().Set("Access-Control-Expose-Headers", "ETag")
			w.WriteHeader(status)
		}
		token := g.dueToken()
		o := g.get(token)
		o.wantHeaders(bearer(o.successor()), "Cache-Control: no-store", "CDN-Cache-Control", "Access-Control-Expose-Headers: ETag, Authorization")
		g.upstream = nil
		wantSameClaims(t, o.successor(), g.get(token).successor())
	}
}

func TestAStoreFailureLeavesTheResponseUnstamped(t *testing.T) {
	g := start(t, rotating(t))
	token := g.dueToken()
	g.upstream = func(http.ResponseWriter, *http.Request) { g.stop() }
	g.get(token).wantUnstamped()
	if g.logs.FilterMessageSnippet("unstamped").Len() != 1 {
		t.Errorf("the log has %v", g.logs.All())
	}
	g.advance(time.Minute)
	g.beside(rotating(t)).get(token).successor()
}

func TestTheDiskHoldsNoTokenAndNothingWithoutRotate(t *testing.T) {
	g := start(t, usual(t))
	token := g.dueToken()
	g.get(token).want(passed)
	if files, _ := os.ReadDir(g.dataDir); len(files) > 0 {
		t.Errorf("a gateway without state wrote %v", files)
	}
	successor := g.beside(rotating(t)).get(token).successor()
	stored, err := os.ReadFile(filepath.Join(g.dataDir, "authgate", "authgate.db"))
	if err != nil {
		t.Fatal(err)
	}
	for part := range strings.SplitSeq(token+"."+successor, ".") {
		if strings.Contains(string(stored), part) {
			t.Errorf("the store holds %s", part)
		}
	}
}
