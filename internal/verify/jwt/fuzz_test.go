package jwt_test

import (
	"bytes"
	"encoding/json"
	"net/url"
	"slices"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// FuzzToken signs any header and claims. What the gateway accepts must be
// valid as encoding/json reads it, and name the same user.
func FuzzToken(f *testing.F) {
	const secret = "a secret that is long enough for HS256"
	f.Add(`{"alg":"HS256"}`, `{"iss":"i","aud":"a","exp":2e9,"sub":"é\n","roles":["a,b"]}`)
	f.Add(`{"alg":"none","alg":"HS256"}`, `{"iss":"i","aud":["a"],"exp":2e9,"\u0065xp":1,"nbf":1.5}`)
	f.Add(`{"alg":"HS256","kid":1}`, `{"iss":"i","aud":"a","exp":2e9,"sub":"a","sub":"\ud83d\ude00"}`)
	g := gatetest.Start(f, config.Gateway{JWT: []config.JWT{{Issuers: []string{"i"}, Audiences: []string{"a"}, Secret: secret, Leeway: new(config.Duration(0))}}})
	f.Fuzz(func(t *testing.T, header, payload string) {
		signed := gatetest.Segment(header) + "." + gatetest.Segment(payload)
		signature, _ := jwt.SigningMethodHS256.Sign(signed, []byte(secret))
		if g.Get(signed+"."+gatetest.Segment(string(signature[1:]))).Forwarded != nil || g.Get(payload).Forwarded != nil {
			t.Fatal("a token passed without its signature")
		}
		o := g.Get(signed + "." + gatetest.Segment(string(signature)))
		if o.Forwarded == nil {
			return
		}
		gatetest.WantValidValues(t, o.Forwarded.Header)
		var head, body testkit.Claims
		if decodeJSON(header, &head) != nil || decodeJSON(payload, &body) != nil || head["alg"] != "HS256" || head["crit"] != nil {
			t.Fatal("the token passed, and its JSON or header is wrong")
		}
		seconds := func(name string) float64 {
			number, _ := body[name].(json.Number)
			value, _ := number.Float64()
			return value
		}
		audiences, _ := body["aud"].([]any)
		if now := float64(gatetest.Epoch.Unix()); body["iss"] != "i" || body["aud"] != "a" && !slices.Contains(audiences, "a") || seconds("exp") <= now || seconds("nbf") > now+1e-5 {
			t.Fatalf("passed with %v", body)
		}
		user, _ := url.PathUnescape(o.Forwarded.Header.Get("X-Authgate-User"))
		if sub, isText := body["sub"].(string); isText && user != sub {
			t.Fatalf("the user is %q, and sub is %q", user, sub)
		}
	})
}

func decodeJSON(text string, into *testkit.Claims) error {
	decoder := json.NewDecoder(bytes.NewBufferString(text))
	decoder.UseNumber()
	return decoder.Decode(into)
}
