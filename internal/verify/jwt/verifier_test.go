package jwt_test

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestEachKeyVerifiesItsOwnFamilyOnly(t *testing.T) {
	for _, trusted := range testkit.Algorithms() {
		key := testkit.KeyFor(t, trusted)
		g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{gatetest.Trusting(key)}})
		for _, alg := range testkit.Algorithms() {
			signer, want := testkit.KeyFor(t, alg), gatetest.Invalid
			if signer.PublicPEM == key.PublicPEM && signer.Secret == key.Secret {
				want = gatetest.Passed
			}
			g.Get(signer.Sign(t, g.Claims(nil))).Check(alg+" at a key for "+trusted, want)
		}
		g.Get(testkit.NamedKey(t, trusted, "stranger").Sign(t, g.Claims(nil))).Check("a stranger's "+trusted, gatetest.Invalid)
	}
}

func TestTokensThatMustFail(t *testing.T) {
	key, partnerKey, stranger := testkit.KeyFor(t, "RS256"), gatetest.UsualKey(t), testkit.NamedKey(t, "ES256", "stranger")
	partner := gatetest.Trusting(partnerKey)
	partner.Name, partner.Issuers = "partner", []string{"https://partner.test/"}
	g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{gatetest.Trusting(key), partner}})
	good := key.Sign(t, g.Claims(nil))
	g.Get(good).Want(gatetest.Passed)
	parts := strings.Split(good, ".")
	with := func(changes testkit.Claims) string { return key.Sign(t, g.Claims(changes)) }
	hmac := func(secret string) string {
		return testkit.Key{Algorithm: "HS256", Secret: secret}.Sign(t, g.Claims(nil))
	}
	der, _ := base64.StdEncoding.DecodeString(strings.Split(key.PublicPEM, "-----")[2])
	asPartner := g.Claims(testkit.Claims{"iss": partner.Issuers[0]})
	provider := gatetest.StartProvider(t, map[string]testkit.Key{"k": stranger})

	for name, token := range map[string]string{
		"alg none":                  gatetest.Segment(`{"alg":"none"}`) + "." + parts[1] + ".",
		"alg nOnE":                  gatetest.Segment(`{"alg":"nOnE"}`) + "." + parts[1] + ".",
		"alg none with a signature": gatetest.Segment(`{"alg":"none"}`) + "." + parts[1] + "." + parts[2],
		"no alg":                    key.SignWithHeader(t, testkit.Claims{"alg": nil}, g.Claims(nil)),
		"alg in lower case":         key.SignWithHeader(t, testkit.Claims{"alg": "rs256"}, g.Claims(nil)),
		"alg as a list":             key.SignWithHeader(t, testkit.Claims{"alg": []string{"RS256"}}, g.Claims(nil)),
		"PEM as HMAC secret":        hmac(key.PublicPEM),
		"DER as HMAC secret":        hmac(string(der)),
		"no signature":              parts[0] + "." + parts[1] + ".",
		"two parts":                 parts[0] + "." + parts[1],
		"four parts":                good + ".",
		"padding":                   good + "==",
		"a short signature":         good[:len(good)-2],
		"other claims":              parts[0] + "." + strings.Split(with(testkit.Claims{"sub": "root"}), ".")[1] + "." + parts[2],
		"claims that are no object": parts[0] + "." + gatetest.Segment(`[]`) + "." + parts[2],
		"unknown crit":              key.SignWithHeader(t, testkit.Claims{"crit": []string{"x"}, "x": 1}, g.Claims(nil)),
		"no exp":                    with(testkit.Claims{"exp": nil}),
		"exp null":                  with(testkit.Claims{"exp": json.RawMessage("null")}),
		"exp as text":               with(testkit.Claims{"exp": "9999999999"}),
		"nbf as text":               with(testkit.Claims{"nbf": "9999999999"}),
		"no issuer":                 with(testkit.Claims{"iss": nil}),
		"issuer as a list":          with(testkit.Claims{"iss": []string{testkit.Issuer}}),
		"issuer with more after it": with(testkit.Claims{"iss": testkit.Issuer + "x"}),
		"nested too deep":           with(testkit.Claims{"x": json.RawMessage(strings.Repeat("[", 32) + strings.Repeat("]", 32))}),
		"another block's key":       partnerKey.Sign(t, g.Claims(nil)),
		"another block's issuer":    key.Sign(t, asPartner),
		"a key inside":              stranger.SignWithHeader(t, testkit.Claims{"jwk": gatetest.JWKOf(t, "k", stranger)}, asPartner),
		"a key URL inside":          stranger.SignWithHeader(t, testkit.Claims{"kid": "k", "jku": provider.URL, "x5u": provider.URL}, asPartner),
		"forged and expired":        stranger.Sign(t, asPartner.With(testkit.Claims{"exp": 1})),
		"forged for others":         stranger.Sign(t, asPartner.With(testkit.Claims{"aud": "others"})),
	} {
		g.Get(token).Check(name, gatetest.Invalid)
		g.Get(token).Check(name+", again", gatetest.Invalid)
	}
	if provider.Fetches.Load() != 0 {
		t.Error("a URL inside a token was fetched")
	}
}

func TestAudiencesAndTimes(t *testing.T) {
	const wrongAudience, early = "401 wrong_audience", "401 token_not_yet_valid"
	g, now := gatetest.Start(t, gatetest.Usual(t)), float64(gatetest.Epoch.Unix())
	for _, row := range []struct {
		claim string
		value any
		want  string
	}{
		{"aud", []string{"x", testkit.Audience}, gatetest.Passed},
		{"aud", nil, wrongAudience},
		{"aud", "*", wrongAudience},
		{"aud", []string{}, wrongAudience},
		{"aud", "x " + testkit.Audience, wrongAudience},
		{"aud", testkit.Claims{testkit.Audience: true}, wrongAudience},
		{"aud", [][]string{{testkit.Audience}}, wrongAudience},
		{"exp", now - 29.75, gatetest.Passed},
		{"exp", now - 30, gatetest.Expired},
		{"exp", 0, gatetest.Expired},
		{"exp", -1e300, gatetest.Expired},
		{"exp", 1e300, gatetest.Passed},
		{"nbf", now + 30, gatetest.Passed},
		{"nbf", now + 30.25, early},
		{"nbf", 1e300, early},
	} {
		text, _ := json.Marshal(row.value)
		g.Get(g.Token(testkit.Claims{row.claim: row.value})).Check(row.claim+" "+string(text), row.want)
	}
}

func TestTimeActsOnAKnownToken(t *testing.T) {
	settings := gatetest.Usual(t)
	settings.JWT[0].Leeway = new(config.Duration(0))
	g := gatetest.Start(t, settings)
	token := g.Token(testkit.Claims{"nbf": gatetest.Epoch.Unix(), "exp": float64(gatetest.Epoch.Unix()) + 60.5})
	g.Get(token).Want(gatetest.Passed)
	g.Advance(-time.Millisecond)
	g.Get(token).Want("401 token_not_yet_valid")
	g.Advance(60500 * time.Millisecond)
	g.Get(token).Want(gatetest.Passed)
	g.Advance(time.Millisecond)
	g.Get(token).Want(gatetest.Expired)
}

func TestKeyIDsAndAlgorithmLists(t *testing.T) {
	one, two := gatetest.UsualKey(t), testkit.NamedKey(t, "ES256", "two")
	block := gatetest.Trusting(testkit.Key{PublicPEM: gatetest.KeySet(t, map[string]testkit.Key{"one": one, "two": two})})
	g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{block}})
	g.Get(two.SignWithHeader(t, testkit.Claims{"kid": "two"}, g.Claims(nil))).Want(gatetest.Passed)
	g.Get(two.SignWithHeader(t, testkit.Claims{"kid": "one"}, g.Claims(nil))).Want(gatetest.Invalid)
	g.Get(two.Sign(t, g.Claims(nil))).Want(gatetest.Passed)

	block = gatetest.Trusting(testkit.KeyFor(t, "PS256"))
	block.Algorithms = []string{"PS256"}
	g = gatetest.Start(t, config.Gateway{JWT: []config.JWT{block}})
	g.Get(testkit.KeyFor(t, "PS256").SignWithHeader(t, testkit.Claims{"kid": "any"}, g.Claims(nil))).Want(gatetest.Passed)
	g.Get(testkit.KeyFor(t, "RS256").Sign(t, g.Claims(nil))).Want(gatetest.Invalid)
}

func TestTheFirstBlockThatAcceptsIsTheSource(t *testing.T) {
	key, otherKey := gatetest.UsualKey(t), testkit.KeyFor(t, "EdDSA")
	staff, customers, anyone := gatetest.Trusting(key), gatetest.Trusting(key), gatetest.Trusting(otherKey)
	staff.Name, staff.Require = "staff", []config.Rule{{Claim: "hd", Values: []string{"example.com"}}}
	customers.Name, customers.Audiences = "customers", []string{"shop", testkit.Audience}
	anyone.Name, anyone.Issuers, anyone.Audiences = "anyone", []string{"*"}, []string{"*"}
	g := gatetest.Start(t, config.Gateway{JWT: []config.JWT{staff, customers, anyone}, Routes: []config.Route{gatetest.Route("/shop", `"allow":["customers"]`)}})
	g.Get(g.Token(testkit.Claims{"hd": "example.com"})).WantForwarded("X-Authgate-Source: staff")
	g.Get(g.Token(testkit.Claims{"hd": "example.org"})).WantForwarded("X-Authgate-Source: customers")
	g.Get(otherKey.Sign(t, g.Claims(testkit.Claims{"iss": "x", "aud": nil}))).WantForwarded("X-Authgate-Source: anyone")
	g.Get(g.Token(testkit.Claims{"iss": "x"})).Want(gatetest.Invalid)
	g.Get(g.Token(testkit.Claims{"aud": "shop", "exp": 1})).Want(gatetest.Expired)
	g.Send("GET /shop", gatetest.Bearer(g.Token(testkit.Claims{"hd": "example.com"}))).Want(gatetest.NotAccepted)
}

func TestTheLogNamesATrailingSlashOnce(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t))
	for range 3 {
		g.Get(g.Token(testkit.Claims{"iss": strings.TrimSuffix(testkit.Issuer, "/")})).Want(gatetest.Invalid)
	}
	if n := g.Logs.FilterMessageSnippet("trailing slash").Len(); n != 1 {
		t.Errorf("the log names the slash %d times", n)
	}
}
