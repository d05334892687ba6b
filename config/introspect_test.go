package config_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

const account = `"client_id":"id","client_secret":"s3cret"`

// asking is a jwt block with more members in its introspect.
func asking(inner string) string {
	return `"jwt":[{BLOCK,"introspect":{` + account + inner + `}}]`
}

func TestWhichIntrospectBlocksLoad(t *testing.T) {
	const loads, overlap, forJWTs = "<nil>", "another's tokens", "are for JWTs"
	keyless := func(more string) string {
		return `"jwt":[{"issuers":["name"],"audiences":["a"],"introspect":{` + account + `,"url":"https://i.test/i"}` + more + `}]`
	}
	two := func(first, second string) string {
		return fmt.Sprintf(`"jwt":[{BLOCK,"introspect":{%[1]s,"prefix":%[2]q}},{"name":"plain",BLOCK},{"name":"b",BLOCK,"introspect":{%[1]s,"prefix":%[3]q}}]`, account, first, second)
	}
	for _, row := range [][2]string{
		{asking(``), loads},
		{`"jwt":[{BLOCK,"introspect":{"client_id":"id"}}]`, "the id and the secret"},
		{`"jwt":[{BLOCK,"introspect":{"client_secret":"s3cret"}}]`, "the id and the secret"},
		{`"jwt":[{"issuers":["name"],"audiences":["a"],"introspect":{` + account + `}}]`, "add url"},
		{`"jwt":[{"audiences":["a"],"introspect":{` + account + `}}]`, "issuer: a value is required"},
		{asking(`,"cache":"1s"`), loads},
		{asking(`,"cache":"999ms"`), "1s or more"},
		{asking(`,"prefix":"op_*"`), "without a *"},
		{asking(`,"prefix":"Bearer op"`), "without a *"},
		{asking(`,"prefix":"öp"`), "without a *"},
		{asking(`,"prefix":"{env.PREFIX}"`), "placeholders are not replaced"},
		{keyless(`,"allow_http":true,"ca_file":"ca.pem"`), loads},
		{keyless(`,"rotate":{"lifetime":"1h"}`), forJWTs},
		{keyless(`,"algorithms":["ES256"]`), forJWTs},
		{keyless(`,"token_headers":[{"name":"typ","values":["a"]}]`), forJWTs},
		{keyless(`,"algorithms":["ES256"],"jwks_url":"https://i.test/keys"`), loads},
		{keyless(`,"algorithms":["HS256"],"secret":"s"`), loads},
		{keyless(`,"refresh":"1m"`), "set cache in introspect"},
		{keyless(`,"max_stale":"1h"`), "set cache in introspect"},
		{two("a_", "b_"), loads},
		{two("", ""), overlap},
		{two("a_", ""), overlap},
		{two("a_", "a_"), overlap},
		{two("a_", "a_b"), overlap},
	} {
		if _, _, err := parse(t, row[0]).Resolve(); !strings.Contains(fmt.Sprint(err), row[1]) || strings.Contains(fmt.Sprint(err), "s3cret") {
			t.Errorf("%s: got %v, want %q", row[0], err, row[1])
		}
	}
}

func TestAWarningSaysWhatElseAProviderWouldGet(t *testing.T) {
	const keys = `,"api_keys":[{"name":"k","hashes":["HASH"]}]`
	for members, want := range map[string]string{
		asking(``): "", asking(`,"prefix":"op_"`) + keys: "", `"jwt":[{BLOCK}]` + keys: "",
		asking(``) + keys: "an API key",
		asking(``) + `,"api_keys_file":"keys.toml"`:                                     "an API key",
		asking(``) + `,"apps":[{"name":"web","secrets":["HASH"]}]`:                      "an API key",
		asking(``) + `,"apps":[{"name":"web","public_tokens":["public-token-of-web"]}]`: "",
		asking(``) + `,"report_only":true`:                                              "upstream's own",
		asking(``) + `,"routes":[{"paths":["/a"],"report_only":true}]`:                  "upstream's own",
		`"jwt":[{BLOCK,"introspect":{"client_id":"id","client_secret":"s3cret\n"}}]`:    "the client's secret",
		`"jwt":[{BLOCK,"introspect":{"client_id":" id","client_secret":"s3cret"}}]`:     "the client's id",
	} {
		_, warnings, err := parse(t, members).Resolve()
		got := strings.Join(slices.DeleteFunc(warnings, func(w string) bool { return !strings.Contains(w, "introspect") }), "\n")
		if err != nil || !strings.Contains(got, want) || (got == "") != (want == "") || strings.Contains(got, "s3cret") {
			t.Errorf("%s: got %q, %v, want %q", members, got, err, want)
		}
	}
}

func TestIntrospectAndResourceTakePlaceholders(t *testing.T) {
	t.Setenv("VALUE", "https://i.test/x")
	g := parse(t, `"jwt":[{BLOCK,"introspect":{"client_id":"{env.VALUE}","client_secret":"{env.VALUE}","url":"{env.VALUE}"}}],"resources":[{"url":"{env.VALUE}"}]`)
	if err := g.Validate(); err != nil {
		t.Fatal(err)
	}
	resolved, _, err := g.Resolve()
	if err != nil {
		t.Fatal(err)
	}
	want := config.Introspect{ClientID: "https://i.test/x", ClientSecret: "https://i.test/x", URL: "https://i.test/x", Cache: config.Duration(30 * time.Second)}
	if got := *resolved.JWT[0].Introspect; got != want || resolved.Resources[0].URL != want.URL || g.JWT[0].Introspect.ClientSecret != "{env.VALUE}" {
		t.Errorf("got %+v and %+v from %+v", got, resolved.Resources, g.JWT[0].Introspect)
	}
	t.Setenv("VALUE", "no URL")
	if _, _, err := g.Resolve(); !strings.Contains(fmt.Sprint(err), "the whole URL") {
		t.Errorf("got %v", err)
	}
}
