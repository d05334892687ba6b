package jwt_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func wanting(name string, values ...string) func(*config.JWT) {
	return func(b *config.JWT) {
		b.TokenHeaders = append(b.TokenHeaders, config.TokenHeader{Name: name, Values: values})
	}
}

func successorOf(o gatetest.Outcome) string {
	o.T.Helper()
	token, stamped := strings.CutPrefix(o.Want(gatetest.Passed).SentHeader().Get("Authorization"), "Bearer ")
	if !stamped {
		o.T.Fatalf("%s: the response has no successor", o.Line)
	}
	return token
}

// eachLength gives a header and claims that need 0, 1 and 2 signs of padding, in all pairs.
func eachLength(g *gatetest.Gate, header testkit.Claims, try func(header, claims testkit.Claims)) {
	for n := range 9 {
		try(header.With(testkit.Claims{"x": strings.Repeat("x", n/3)}), g.Claims(testkit.Claims{"x": strings.Repeat("x", n%3)}))
	}
}

func TestPaddingCannotBeAddedToAToken(t *testing.T) {
	key, g := gatetest.UsualKey(t), gatetest.Start(t, gatetest.Usual(t))
	pad := func(part string) string { return part + strings.Repeat("=", -len(part)&3) }
	eachLength(g, nil, func(header, claims testkit.Claims) {
		token := key.SignWithHeader(t, header, claims)
		parts := strings.Split(token, ".")
		g.Get(token).Want(gatetest.Passed)
		for _, spelling := range []string{token + "=", token + "==", pad(parts[0]) + "." + pad(parts[1]) + "." + pad(parts[2])} {
			g.Get(spelling).Want(gatetest.Invalid)
		}
	})
}

func TestTokensThatWereSignedWithPadding(t *testing.T) {
	key, g := gatetest.UsualKey(t), gatetest.Start(t, gatetest.Usual(t))
	eachLength(g, nil, func(header, claims testkit.Claims) {
		token := key.SignPadded(t, header, claims)
		bare := strings.TrimRight(token, "=")
		g.Get(bare).Want(gatetest.Passed)
		g.Get(bare + "=").Want(gatetest.Invalid)
		g.Get(token + "====").Want(gatetest.Invalid)
		if strings.Contains(bare, "=") {
			g.Get(token).Want(gatetest.Passed)
			g.Get(strings.ReplaceAll(token, "=", "")).Want(gatetest.Invalid)
		}
	})
}

func TestALoadBalancersTokenNeedsItsSignerChecked(t *testing.T) {
	key, unchecked := gatetest.UsualKey(t), gatetest.Start(t, gatetest.Rotating(t, wanting("typ", "JWT")))
	g := gatetest.Start(t, gatetest.Rotating(t, wanting("signer", "arn:ours")))
	eachLength(g, testkit.Claims{"signer": "arn:ours"}, func(header, claims testkit.Claims) {
		g.Get(key.SignPadded(t, header, claims)).Want(gatetest.Passed)
		g.Get(key.SignPadded(t, header.With(testkit.Claims{"signer": "arn:else"}), claims)).Want(gatetest.Invalid)
		unchecked.Get(key.SignPadded(t, header, claims)).Want(gatetest.Invalid)
		unchecked.Get(key.SignWithHeader(t, header, claims)).Want(gatetest.Passed)
	})
}

func TestBothSpellingsAreOneToken(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t, wanting("signer", "arn:ours")))
	token := gatetest.UsualKey(t).SignPadded(t, testkit.Claims{"signer": "arn:ours"}, g.Claims(nil))
	bare := strings.TrimRight(token, "=")
	g.Advance(50 * time.Minute)
	successor := successorOf(g.Get(token))
	g.Advance(time.Minute)
	g.Get(bare).WantUnstamped()
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": token}, g)
	for _, revoked := range []string{token, bare, successor} {
		g.Get(revoked).Want("401 token_revoked")
	}
}

func TestTokenHeader(t *testing.T) {
	key := gatetest.UsualKey(t)
	g := gatetest.Start(t, gatetest.Rotating(t, wanting("typ", "at+jwt", "Application/Other"), wanting("a.b", "Ours", "7")))
	for changes, want := range map[string]string{
		`"typ":"AT+JWT"`:             gatetest.Passed,
		`"typ":"application/at+JWT"`: gatetest.Passed,
		`"typ":"other"`:              gatetest.Passed,
		`"a.b":7`:                    gatetest.Passed,
		`"typ":"JWT"`:                gatetest.Invalid,
		`"typ":"text/at+jwt"`:        gatetest.Invalid,
		`"typ":["at+jwt"]`:           gatetest.Invalid,
		`"typ":null`:                 gatetest.Invalid,
		`"a.b":"ours"`:               gatetest.Invalid,
		`"a.b":"application/Ours"`:   gatetest.Invalid,
	} {
		header := testkit.Claims{"typ": "at+jwt", "a.b": "Ours"}.With(gatetest.ParseClaims(t, changes))
		g.Get(key.SignWithHeader(t, header, g.Claims(nil))).Check(changes, want)
	}
	g.Get(key.SignWithHeader(t, testkit.Claims{"typ": "at+jwt", "a": testkit.Claims{"b": "Ours"}}, g.Claims(nil))).Want(gatetest.Invalid)
	// The gateway's note counts for nothing in a token of the issuer.
	g.Get(g.Token(gatetest.ParseClaims(t, `"authgate":{"src":"default","chain":"c","start":2e9,"hdr":{"typ":"at+jwt","a.b":"Ours"}}`))).Want(gatetest.Invalid)
}

func TestSuccessorsPassTokenHeader(t *testing.T) {
	key, secret := gatetest.UsualKey(t), testkit.KeyFor(t, "HS256").Secret
	file := gatetest.WriteFile(t, "", "issuer.pem", key.PrivatePEM)
	asGateway := func(*config.JWT) {}
	withKey := func(b *config.JWT) { b.Rotate.SigningKeyFile = file }
	withSecret := func(b *config.JWT) { b.Secret = secret }
	for name, signers := range map[string][2]func(*config.JWT){
		"gateway": {asGateway, asGateway}, "key": {withKey, withKey}, "secret": {withSecret, withSecret}, "gateway, then key": {asGateway, withKey},
	} {
		t.Run(name, func(t *testing.T) {
			g := gatetest.Start(t, gatetest.Rotating(t))
			token := key.SignWithHeader(t, testkit.Claims{"typ": "at+jwt", "signer": "ours"}, g.Claims(nil))
			for _, signer := range signers {
				g = g.ReloadWith(gatetest.Rotating(t, signer, wanting("typ", "at+jwt"), wanting("signer", "ours")))
				g.Advance(50 * time.Minute)
				token = successorOf(g.Get(token))
			}
			g.Get(token).Want(gatetest.Passed)
			g.ReloadWith(gatetest.Rotating(t, signers[1], wanting("signer", "another"))).Get(token).Want(gatetest.Invalid)
		})
	}
}
