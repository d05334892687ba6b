package config_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

// parse reads a gateway's members. BLOCK and HASH stand for valid settings.
func parse(t *testing.T, members string) *config.Gateway {
	t.Helper()
	members = strings.NewReplacer("BLOCK", `"issuers":["https://i.test"],"audiences":["a"]`, "HASH", strings.Repeat("ab", 20)).Replace(members)
	g := new(config.Gateway)
	if err := json.Unmarshal([]byte("{"+members+"}"), g); err != nil {
		t.Fatal(err)
	}
	return g
}

func TestMistakesStopTheLoad(t *testing.T) {
	const plainKey = "0123456789abcdef0123456789abcdef.fedcba9876543210fedcba9876543210"
	block := func(members string) string { return `"jwt":[{BLOCK,` + members + `}]` }
	beside := func(members string) string { return `"jwt":[{BLOCK}],` + members }
	route := func(members string) string { return beside(`"routes":[{"paths":["/a/:id"],` + members + `}]`) }
	path := func(path string) string { return beside(`"routes":[{"paths":["` + path + `"]}]`) }
	for _, row := range [][2]string{
		{``, "no way to authenticate"},
		{`"jwt":[{"audiences":["a"]}]`, "issuer: a value is required"},
		{`"jwt":[{"issuers":["i"],"audiences":[""]}]`, "audience: a value is required"},
		{`"jwt":[{"issuers":["i","*"],"audiences":["a"]}]`, "* accepts any"},
		{`"jwt":[{"issuers":["i"],"audiences":["a"]}]`, "not a URL"},
		{`"jwt":[{BLOCK},{BLOCK}]`, "name is taken"},
		{block(`"name":"api_key"`), "another name"},
		{block(`"algorithms":["none"]`), "choose from"},
		{block(`"algorithms":["HS256"]`), "needs secret"},
		{block(`"secret":"s","secret_base64":"cw"`), "keep one"},
		{block(`"secret":"s","refresh":"1m"`), "fetches none"},
		{block(`"refresh":"1h","max_stale":"1m"`), "max_stale"},
		{block(`"require":[{"roles":[":id"]}]`), "must be a segment"},
		{block(`"rotate":{}`), "lifetime"},
		{block(`"rotate":{"lifetime":"1h","before":"2h"}`), "before is longer"},
		{block(`"rotate":{"lifetime":"1h","chain_claim":"sub"}`), "chain_claim"},
		{`"api_keys":[{"name":"k","hashes":["` + plainKey + `"]}]`, "plain key"},
		{`"api_keys":[{"name":"` + plainKey + `","hashes":["HASH"]}]`, "cannot be a name"},
		{`"api_keys":[{"name":"HASH","hashes":["HASH"]}]`, "looks like a hash"},
		{`"api_keys":[{"name":"k"}]`, "hash is missing"},
		{block(`"token_headers":[{"name":"typ"}]`), "accepted values"},
		{block(`"token_headers":[{"name":"signer","values":["*"]}]`), "no wildcard"},
		{block(`"token_headers":[{"name":"a","values":["b"]},{"name":"a","values":["c"]}]`), "stands twice"},
		{block(`"token_headers":[{"name":"alg","values":["RS256"]}]`), "use algorithms"},
		{block(`"token_headers":[{"name":"crit","values":["a"]}]`), "never passes"},
		{block(`"secret":"s","rotate":{"lifetime":"1h"},"token_headers":[{"name":"kid","values":["a"]}]`), "refuse its own"},
		{block(`"json_claims":["aud"]`), "cannot be opened"},
		{beside(`"from":[{"basic":true,"header":"X-Key"}]`), "write one of"},
		{beside(`"from":[{"basic":true},{"basic":true,"challenge":true}]`), "stands twice"},
		{beside(`"from":[{"header":"X-Key","schemes":"a"},{"header":"x-key","schemes":"b"}]`), "stands twice"},
		{beside(`"from":[{"header":"X-Key","challenge":true}]`), "belongs to basic"},
		{beside(`"from":[{"cookie":"c","schemes":"Token"}]`), "only a header has schemes"},
		{beside(`"from":[{"header":"X-Key","schemes":" "}]`), "blank"},
		{beside(`"from":[{"header":"X-Key","schemes":"Bearer, Token"}]`), "one word"},
		{beside(`"from":[{"header":"X-Key","schemes":"Token token"}]`), "stands twice"},
		{beside(`"from":[{"header":"Authorization","schemes":"Bearer Basic"}]`), "`from basic`"},
		{beside(`"cors":{"origins":["https://a.*.example.com"]}`), "one whole label"},
		{beside(`"cors":{"origins":["https://*.co.uk"]}`), "strangers"},
		{route(`"public":true,"deny":true`), "exclude each other"},
		{route(`"public":true,"enforce_jwt":true`), "public looks at no credential"},
		{route(`"optional":true,"require":[{"user":true}]`), "skip require"},
		{route(`"allow":[]`), "list is empty"},
		{route(`"allow":["nobody"]`), "no source is called nobody"},
		{route(`"allow":["` + plainKey + `"]`), "no source is called that"},
		{route(`"methods":["post"]`), "upper case"},
		{route(`"methods":["HEAD"]`), "write GET"},
		{route(`"require":[{"any":[{}]}]`), "a rule is one of"},
		{route(`"require":[{"user":true,"roles":["a"]}]`), "a rule is one of"},
		{route(`"require":[{"any":[{"claim":"c","values":[":other"]}]}]`), "must be a segment"},
		{route(`"require":[{"roles":["{env.ROLE}"]}]`), "not replaced here"},
		{route(`"require":[{"scopes":["a b"]}]`), "no spaces"},
		{route(`"deny":true},{"paths":["/A/:other/"]`), "stands twice"},
		{path("a"), "starts with /"},
		{path("/a*"), "whole last segment"},
		{path("/a/../b"), "dot segment"},
		{path("/a%2Fb"), "cannot hold"},
		{path("/:a/:a"), "stands twice"},
		{path("/{id}"), "write :name"},
		{beside(`"from":[{"header":"X_Authgate_User"}]`), "for itself"},
		{beside(`"from":[{"header":"X-Key"},{"header":"x_key"}]`), "stands twice"},
		{beside(`"claim_headers":[{"header":"authorization","claim":"c"}]`), "in use"},
		{beside(`"cors":{"origins":["https://*.test"]}`), "wildcard"},
		{beside(`"cors":{"origins":["null"]}`), "scheme and a host"},
		{beside(`"forward_credential":"yes"`), "jwt, all or none"},
	} {
		if _, _, err := parse(t, row[0]).Resolve(); err == nil || !strings.Contains(err.Error(), row[1]) || strings.Contains(err.Error(), plainKey) {
			t.Errorf("%s: got %v, want %q", row[0], err, row[1])
		}
	}
}

func TestAPlaceholderIsReplacedOrAnError(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("SET", "value")
	t.Setenv("BLANK", " ")
	for name, content := range map[string]string{"key": "\ufeffvalue\r\n", "empty": "\n"} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for secret, want := range map[string]string{
		"{env.SET}": "value", "a{env.SET}{file../key}": "avaluevalue", "p{a}ss": "p{a}ss",
		"{env.NOT_SET}": "", "{env.BLANK}": "", "{file../empty}": "", "{file../absent}": "",
		"{ENV.SET}": "", "{env:SET}": "", "{env.SET": "", "{$SET}": "", "${SET}": "", "{http.request.host}": "", "{ env.SET }": "", "{{env.SET}}": "{value}",
	} {
		g := parse(t, `"jwt":[{BLOCK,"secret":"`+secret+`"}]`)
		resolved, _, err := g.Resolve()
		switch {
		case (err != nil) != (want == ""):
			t.Errorf("%s: the error is %v", secret, err)
		case err == nil && resolved.JWT[0].Secret != want:
			t.Errorf("%s became %q", secret, resolved.JWT[0].Secret)
		case g.JWT[0].Secret != secret:
			t.Errorf("%s was replaced in the caller's settings", secret)
		}
	}
}

func TestUnsafeChoicesAreWarnings(t *testing.T) {
	_, warnings, err := parse(t, `"jwt":[{BLOCK,"allow_http":true}],"from":[{"header":"authorization"},{"cookie":"c"},{"header":"x-key"},{"query":"t"}]`).Resolve()
	wants := []string{"allow_http", "request>headers>X-Key delete", "query { delete t }"}
	if err != nil || len(warnings) != len(wants) {
		t.Fatal(warnings, err)
	}
	for i, want := range wants {
		if !strings.Contains(warnings[i], want) {
			t.Errorf("%q lacks %q", warnings[i], want)
		}
	}
}

func TestDurationsAndTimes(t *testing.T) {
	for text, want := range map[string]string{
		`"30d"`: "30d", `"1.5d"`: "36h", `"1d10m"`: "24h10m", `"90s"`: "1m30s", `"0s"`: "0s", `1000000000`: "1s",
		`""`: "", `"30"`: "", `"d"`: "", `"-1s"`: "", `"-1d"`: "", `"1d-1h"`: "", `"1h1d"`: "", `"36501d"`: "", `"36500d1s"`: "",
	} {
		var d config.Duration
		err := json.Unmarshal([]byte(text), &d)
		if got, _ := d.MarshalText(); (err != nil) != (want == "") || err == nil && string(got) != want {
			t.Errorf("%s: got %s and %v", text, got, err)
		}
	}
	for text, valid := range map[string]bool{"2030-01-31": true, "2030-01-31T02:00:00+02:00": true, "2030-01-31T00:00:00": false, "0001-01-01": false} {
		var moment config.Time
		if err := moment.UnmarshalText([]byte(text)); (err == nil) != valid || valid && !time.Time(moment).Equal(time.Date(2030, 1, 31, 0, 0, 0, 0, time.UTC)) {
			t.Errorf("%s: got %v and %v", text, time.Time(moment), err)
		}
	}
}

func TestWhatWillHardlyWorkIsWarnedOf(t *testing.T) {
	for members, want := range map[string]string{
		`"jwt":[{BLOCK,"jwks_url":"https://i.test/.well-known/openid-configuration"}]`:              "jwks_url names a discovery document",
		`"jwt":[{"issuers":["https://i.test/.well-known/openid-configuration"],"audiences":["a"]}]`: "issuer names a discovery document",
		`"jwt":[{"issuers":["https://i.test"],"audiences":["api-*"]}]`:                              "list each audience in full",
		`"jwt":[{BLOCK}],"from":[{"websocket":true}]`:                                               "request>headers>Sec-Websocket-Protocol delete",
		`"from":[{"websocket":true}],"jwt":[{BLOCK}]`:                                               "the same line for Sec-WebSocket-Protocol",
	} {
		if _, warnings, err := parse(t, members).Resolve(); err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("%s: got %q, %v; want %s", members, warnings, err, want)
		}
	}
}
