package authz_test

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

func segment(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

func TestEachKeyVerifiesItsOwnFamilyOnly(t *testing.T) {
	for _, trusted := range testkit.Algorithms() {
		key := testkit.KeyFor(t, trusted)
		g := start(t, config.Gateway{JWT: []config.JWT{trusting(key)}})
		for _, alg := range testkit.Algorithms() {
			signer, want := testkit.KeyFor(t, alg), invalid
			if signer.PublicPEM == key.PublicPEM && signer.Secret == key.Secret {
				want = passed
			}
			g.get(signer.Sign(t, g.claims(nil))).check(alg+" at a key for "+trusted, want)
		}
		g.get(testkit.NamedKey(t, trusted, "stranger").Sign(t, g.claims(nil))).check("a stranger's "+trusted, invalid)
	}
}

func TestTokensThatMustFail(t *testing.T) {
	key, partnerKey, stranger := testkit.KeyFor(t, "RS256"), usualKey(t), testkit.NamedKey(t, "ES256", "stranger")
	partner := trusting(partnerKey)
	partner.Name, partner.Issuers = "partner", []string{"https://partner.test/"}
	g := start(t, config.Gateway{JWT: []config.JWT{trusting(key), partner}})
	good := key.Sign(t, g.claims(nil))
	g.get(good).want(passed)
	parts := strings.Split(good, ".")
	with := func(changes claims) string { return key.Sign(t, g.claims(changes)) }
	hmac := func(secret string) string {
		return testkit.Key{Algorithm: "HS256", Secret: secret}.Sign(t, g.claims(nil))
	}
	der, _ := base64.StdEncoding.DecodeString(strings.Split(key.PublicPEM, "-----")[2])
	asPartner := g.claims(claims{"iss": partner.Issuers[0]})
	provider := startProvider(t, map[string]testkit.Key{"k": stranger})

	for name, token := range map[string]string{
		"alg none":                  segment(`{"alg":"none"}`) + "." + parts[1] + ".",
		"alg nOnE":                  segment(`{"alg":"nOnE"}`) + "." + parts[1] + ".",
		"alg none with a signature": segment(`{"alg":"none"}`) + "." + parts[1] + "." + parts[2],
		"no alg":                    key.SignWithHeader(t, claims{"alg": nil}, g.claims(nil)),
		"alg in lower case":         key.SignWithHeader(t, claims{"alg": "rs256"}, g.claims(nil)),
		"alg as a list":             key.SignWithHeader(t, claims{"alg": []string{"RS256"}}, g.claims(nil)),
		"PEM as HMAC secret":        hmac(key.PublicPEM),
		"DER as HMAC secret":        hmac(string(der)),
		"no signature":              parts[0] + "." + parts[1] + ".",
		"two parts":                 parts[0] + "." + parts[1],
		"four parts":                good + ".",
		"padding":                   good + "==",
		"a short signature":         good[:len(good)-2],
		"other claims":              parts[0] + "." + strings.Split(with(claims{"sub": "root"}), ".")[1] + "." + parts[2],
		"claims that are no object": parts[0] + "." + segment(`[]`) + "." + parts[2],
		"unknown crit":              key.SignWithHeader(t, claims{"crit": []string{"x"}, "x": 1}, g.claims(nil)),
		"no exp":                    with(claims{"exp": nil}),
		"exp null":                  with(claims{"exp": json.RawMessage("null")}),
		"exp as text":               with(claims{"exp": "9999999999"}),
		"nbf as text":               with(claims{"nbf": "9999999999"}),
		"no issuer":                 with(claims{"iss": nil}),
		"issuer as a list":          with(claims{"iss": []string{testkit.Issuer}}),
		"issuer with more after it": with(claims{"iss": testkit.Issuer + "x"}),
		"nested too deep":           with(claims{"x": json.RawMessage(strings.Repeat("[", 32) + strings.Repeat("]", 32))}),
		"another block's key":       partnerKey.Sign(t, g.claims(nil)),
		"another block's issuer":    key.Sign(t, asPartner),
		"a key inside":              stranger.SignWithHeader(t, claims{"jwk": jwkOf(t, "k", stranger)}, asPartner),
		"a key URL inside":          stranger.SignWithHeader(t, claims{"kid": "k", "jku": provider.URL, "x5u": provider.URL}, asPartner),
		"forged and expired":        stranger.Sign(t, asPartner.With(claims{"exp": 1})),
		"forged for others":         stranger.Sign(t, asPartner.With(claims{"aud": "others"})),
	} {
		g.get(token).check(name, invalid)
		g.get(token).check(name+", again", invalid)
	}
	if provider.fetches.Load() != 0 {
		t.Error("a URL inside a token was fetched")
	}
}

func TestAudiencesAndTimes(t *testing.T) {
	const wrongAudience, early = "401 wrong_audience", "401 token_not_yet_valid"
	g, now := start(t, usual(t)), float64(epoch.Unix())
	for _, row := range []struct {
		claim string
		value any
		want  string
	}{
		{"aud", []string{"x", testkit.Audience}, passed},
		{"aud", nil, wrongAudience},
		{"aud", "*", wrongAudience},
		{"aud", []string{}, wrongAudience},
		{"aud", "x " + testkit.Audience, wrongAudience},
		{"aud", claims{testkit.Audience: true}, wrongAudience},
		{"aud", [][]string{{testkit.Audience}}, wrongAudience},
		{"exp", now - 29.75, passed},
		{"exp", now - 30, expired},
		{"exp", 0, expired},
		{"exp", -1e300, expired},
		{"exp", 1e300, passed},
		{"nbf", now + 30, passed},
		{"nbf", now + 30.25, early},
		{"nbf", 1e300, early},
	} {
		text, _ := json.Marshal(row.value)
		g.get(g.token(claims{row.claim: row.value})).check(row.claim+" "+string(text), row.want)
	}
}

func TestTimeActsOnAKnownToken(t *testing.T) {
	settings := usual(t)
	settings.JWT[0].Leeway = new(config.Duration(0))
	g := start(t, settings)
	token := g.token(claims{"nbf": epoch.Unix(), "exp": float64(epoch.Unix()) + 60.5})
	g.get(token).want(passed)
	g.advance(-time.Millisecond)
	g.get(token).want("401 token_not_yet_valid")
	g.advance(60500 * time.Millisecond)
	g.get(token).want(passed)
	g.advance(time.Millisecond)
	g.get(token).want(expired)
}

func TestKeyIDsAndAlgorithmLists(t *testing.T) {
	one, two := usualKey(t), testkit.NamedKey(t, "ES256", "two")
	block := trusting(testkit.Key{PublicPEM: keySet(t, map[string]testkit.Key{"one": one, "two": two})})
	g := start(t, config.Gateway{JWT: []config.JWT{block}})
	g.get(two.SignWithHeader(t, claims{"kid": "two"}, g.claims(nil))).want(passed)
	g.get(two.SignWithHeader(t, claims{"kid": "one"}, g.claims(nil))).want(invalid)
	g.get(two.Sign(t, g.claims(nil))).want(passed)

	block = trusting(testkit.KeyFor(t, "PS256"))
	block.Algorithms = []string{"PS256"}
	g = start(t, config.Gateway{JWT: []config.JWT{block}})
	g.get(testkit.KeyFor(t, "PS256").SignWithHeader(t, claims{"kid": "any"}, g.claims(nil))).want(passed)
	g.get(testkit.KeyFor(t, "RS256").Sign(t, g.claims(nil))).want(invalid)
}

func TestTheFirstBlockThatAcceptsIsTheSource(t *testing.T) {
	key, otherKey := usualKey(t), testkit.KeyFor(t, "EdDSA")
	staff, customers, anyone := trusting(key), trusting(key), trusting(otherKey)
	staff.Name, staff.Require = "staff", []config.Rule{{Claim: "hd", Values: []string{"example.com"}}}
	customers.Name, customers.Audiences = "customers", []string{"shop", testkit.Audience}
	anyone.Name, anyone.Issuers, anyone.Audiences = "anyone", []string{"*"}, []string{"*"}
	g := start(t, config.Gateway{JWT: []config.JWT{staff, customers, anyone}, Routes: []config.Route{route("/shop", `"allow":["customers"]`)}})
	g.get(g.token(claims{"hd": "example.com"})).wantForwarded("X-Authgate-Source: staff")
	g.get(g.token(claims{"hd": "example.org"})).wantForwarded("X-Authgate-Source: customers")
	g.get(otherKey.Sign(t, g.claims(claims{"iss": "x", "aud": nil}))).wantForwarded("X-Authgate-Source: anyone")
	g.get(g.token(claims{"iss": "x"})).want(invalid)
	g.get(g.token(claims{"aud": "shop", "exp": 1})).want(expired)
	g.send("GET /shop", bearer(g.token(claims{"hd": "example.com"}))).want(notAccepted)
}

func TestTheLogNamesATrailingSlashOnce(t *testing.T) {
	g := start(t, usual(t))
	for range 3 {
		g.get(g.token(claims{"iss": strings.TrimSuffix(testkit.Issuer, "/")})).want(invalid)
	}
	if n := g.logs.FilterMessageSnippet("trailing slash").Len(); n != 1 {
		t.Errorf("the log names the slash %d times", n)
	}
}

func TestAGatewayRefusesAllUntilStarted(t *testing.T) {
	gateway, err := authz.New(new(usual(t, route("/*", `"public":true`))), authz.Options{})
	if err != nil {
		t.Fatal(err)
	}
	(&gate{Gateway: gateway, t: t}).get(pipelineKey).want(unavailable)
}
