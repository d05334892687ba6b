package config_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
)

func TestMistakesInPinsAndClaims(t *testing.T) {
	pin := func(in, name, value, more string) string {
		return `{"in":"` + in + `","name":"` + name + `","value":"` + value + `"` + more + `}`
	}
	pins := func(each ...string) string { return `"pins":[` + strings.Join(each, ",") + `]` }
	const optional = `,"optional":true`
	for members, want := range map[string]string{
		pins(pin("query", "f[]", `{t=\"{claim.t}\"}`, ""), pin("query", "f[]", "x", "")):        "",
		pins(pin("query", "a", "x", ""), pin("header", "a", "x", "")):                           "",
		pins(pin("json", "a.b", "x", ""), pin("json", "a.bc", "x", "")):                         "",
		pins(pin("json", "a", "{user}", optional)) + `,"public":true,"report_only":true`:        "",
		pins(pin("json", "a", "{user}", "")) + `,"public":true`:                                 "add optional",
		pins(pin("json", "a", "x", "")) + `,"deny":true`:                                        "would do nothing",
		pins(pin("json", "a", "x", optional)):                                                   "optional would do nothing",
		pins(pin("json", "a", "optional", "")):                                                  "the value is missing",
		pins(pin("json", "a", "", "")):                                                          "the value is empty",
		pins(pin("json", "a", "{claims.t}", "")):                                                "only {user}",
		pins(pin("json", "a", "{claim.}", "")):                                                  "only {user}",
		pins(pin("json", "a", "{env.T}", "")):                                                   "only {user}",
		pins(pin("json", "a", "${user}", "")):                                                   "only {user}",
		pins(pin("json", "a", "{{claim.t}}", "")):                                               "doubled braces",
		pins(pin("json", "a", "t={claim.t", "")):                                                "no partner",
		pins(pin("json", "batch[].a", "x", "")):                                                 "through an array",
		pins(pin("json", "a.", "x", "")):                                                        "a field's name",
		pins(pin("json", "a", "x", ""), pin("json", "A.b", "x", "")):                            "keep one",
		pins(pin("header", "A-B", "x", ""), pin("header", "a_b", "y", "")):                      "keep one",
		pins(pin("query", "a", "x", ""), pin("query", "a", "x", "")):                            "keep one",
		pins(pin("query", "a=", "x", "")):                                                       "one parameter's name",
		pins(pin("header", "X-Authgate-User", "x", "")):                                         "in use",
		pins(pin("header", "X-Copied", "x", "")):                                                "in use",
		pins(pin("header", "Authorization", "x", "")):                                           "in use",
		pins(pin("header", "A", `x\n`, "")):                                                     "control characters",
		pins(pin("cookie", "a", "x", "")):                                                       "query, header or json",
		`"drops":[{"in":"json","names":["a"]}]`:                                                 "query or header",
		`"drops":[{"in":"header","names":["X-*"]}]`:                                             "in full",
		`"drops":[{"in":"header","names":["A"]}],"max_body":100`:                                "a body is read only",
		`"drops":[{"in":"query","names":["a"]}],"max_body":"2GiB"`:                              "1GiB or less",
		`"max_body":"1,5MB"`:                                                                    "not a size",
		`"public":true}],"api_keys":[{"name":"k","hashes":["{env.H}"],"claims":{"exp":"1"}`:     "use expires",
		`"public":true}],"api_keys":[{"name":"k","hashes":["{env.H}"],"claims":{"":"1"}`:        "name",
		pins(pin("query", "a", "t=claim.t", "")):                                                "without braces",
		pins(pin("query", "a", "https://claim.example/reclaim.x", "")):                          "",
		`"public":true}],"api_keys":[{"name":"k","hashes":["{env.H}"],"claims":{"t":["=","a"]}`: "leave it out",
		`"max_body":0`: "not a size",
		`"public":true}],"api_keys":[{"name":"k","hashes":["{env.H}"],"claims":{"t":7}`:          "in quotes",
		`"public":true}],"api_keys":[{"name":"k","hashes":["{env.H}"],"claims":{"t":[]}`:         "in quotes",
		`"public":true}],"api_keys":[{"name":"k","hashes":["{env.H}"],"claims":{"t":null}`:       "is empty",
		`"public":true}],"api_keys":[{"name":"k","hashes":["{env.H}"],"claims":{"authgate":"x"}`: "the gateway's own",
	} {
		var g config.Gateway
		err := json.Unmarshal([]byte(`{"api_keys_file":"k","identity_token":{"audience":"a"},"claim_headers":[{"header":"X-Copied","claim":"c"}],"routes":[{"paths":["/"],`+members+`}]}`), &g)
		if err == nil {
			err = g.Validate()
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", members, err, want)
		}
	}
}

func TestAnOptionalFilterIsWarnedOf(t *testing.T) {
	for _, in := range []config.Part{config.InQuery, config.InHeader, config.InJSON} {
		pin := config.Pin{In: in, Name: "db", Value: "{user}", Optional: true}
		_, warnings, err := (&config.Gateway{APIKeysFile: "k", Routes: []config.Route{{Paths: []string{"/*"}, Pins: []config.Pin{pin}}}}).Resolve()
		if warned := strings.Contains(strings.Join(warnings, ""), "all tenants"); err != nil || warned == (in == config.InJSON) {
			t.Errorf("%s: got %q, %v", in, warnings, err)
		}
	}
}
