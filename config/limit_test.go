package config_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
)

func onRoute(members string) string {
	return `"jwt":[{BLOCK}],"routes":[{"paths":["/a"],` + members + `}]`
}
func onKey(members string) string {
	return `"api_keys":[{"name":"k","hashes":["HASH"],` + members + `}]`
}

func TestMistakesInLimitsAndTermsStopTheLoad(t *testing.T) {
	const twice, noCredential = "the same callers over the same period", "remove per"
	for _, row := range [][2]string{
		{onRoute(`"rate_limit":"off"`), "remove the line"},
		{onRoute(`"rate_limits":["off"]`), "no limit unless one is named"},
		{onRoute(`"rate_limits":[{"shared":true}]`), "no limit unless one is named"},
		{onRoute(`"rate_limits":["1/h","2/h"]`), twice},
		{onRoute(`"rate_limit":"1/h","rate_limits":[{"rate":"1/h","status":503}]`), twice},
		{onRoute(`"rate_limits":[{"rate":"1/h","status":500}]`), "429 or 503"},
		{onRoute(`"rate_limits":[{"rate":"1/h","per":"claim.tenant"}]`), "path alone"},
		{onRoute(`"rate_limits":[{"rate":"1/h","per":"{tenant}"}]`), "path alone"},
		{onRoute(`"public":true,"rate_limits":[{"rate":"1/h","per":"tenant"}]`), noCredential},
		{onRoute(`"methods":["POST"],"login":{"app":"web","user":"id"},"rate_limits":[{"rate":"1/h","per":"tenant"}]`), noCredential},
		{onRoute(`"public":true,"max_concurrent":{"count":1,"per":"tenant"}`), noCredential},
		{onRoute(`"optional":true,"rate_limits":[{"rate":"1/h","per":"tenant"}]`), "optional would do nothing"},
		{onKey(`"from_ip":["{env.OFFICE}"]`), "placeholders are not replaced here"},
		{onRoute(`"max_concurrent":{}`), "1 or more"},
		{onRoute(`"max_concurrent":{"count":-1}`), "1 or more"},
		{onRoute(`"deny":true,"rate_limits":["1/h"]`), "deny refuses everyone"},
		{onRoute(`"deny":true,"max_concurrent":{"count":1}`), "deny refuses everyone"},
		{onKey(`"rate_limits":[{"rate":"1/h","per":"tenant"}]`), "counts that key alone"},
		{onKey(`"rate_limits":["1/h","2/h"]`), twice},
		{onKey(`"from_ip":[]`), "from_ip: the list is empty"},
		{onKey(`"from_ip":["10.1.2.3/8"]`), "from_ip: 10.1.2.3/8 is not where"},
		{onKey(`"note":"` + strings.Repeat("x", 501) + `"`), "500 characters"},
		{onKey(`"claims":{"exp":"1"}`), "use expires"},
	} {
		if _, _, err := parse(t, row[0]).Resolve(); err == nil || !strings.Contains(err.Error(), row[1]) {
			t.Errorf("%s: got %v, want %q", row[0], err, row[1])
		}
	}
}

func TestOnlyASharedLimitBringsAStore(t *testing.T) {
	for members, want := range map[string]bool{
		onRoute(`"rate_limit":"1/h","rate_limits":["1/d",{"rate":"2/h","per":"org.id","status":503}]`):    false,
		onRoute(`"public":true,"report_only":true,"max_concurrent":{"count":1,"wait":"1s"}`):              false,
		onRoute(`"rate_limits":["1/h",{"rate":"2/h","shared":true,"status":429}]`):                        true,
		onKey(`"rate_limits":["1/h"],"from_ip":["10.0.0.0/8"],"note":"` + strings.Repeat("é", 500) + `"`): false,
		onKey(`"rate_limits":[{"rate":"1/h","shared":true}]`):                                             true,
	} {
		if resolved, _, err := parse(t, members).Resolve(); err != nil || (resolved.Store != nil) != want {
			t.Errorf("%s: got %v, want a store: %t", members, err, want)
		}
	}
}

func TestALimitInJSON(t *testing.T) {
	for text, want := range map[string]string{
		`"5/m"`: `{"rate":"5/1m"}`, `{"rate":"5/m","per":"t","shared":true,"status":503}`: `{"rate":"5/1m","per":"t","shared":true,"status":503}`,
		`{"rate":"5/m","share":true}`: "", `5`: "", `["5/m"]`: "", `"5"`: "",
	} {
		limit := config.Limit{Per: "stale"}
		err := json.Unmarshal([]byte(text), &limit)
		if got, _ := json.Marshal(limit); (err != nil) != (want == "") || err == nil && string(got) != want {
			t.Errorf("%s: got %s and %v", text, got, err)
		}
	}
}

func TestPerIsNotTakenForAnAddress(t *testing.T) {
	for members, want := range map[string]int{
		`"rate_limits":[{"rate":"1/h","per":"ip"}]`: 1, `"max_concurrent":{"count":1,"per":"client_ip"}`: 1, `"rate_limits":[{"rate":"1/h","per":"tenant"}]`: 0,
	} {
		if _, warnings, err := parse(t, onRoute(members)).Resolve(); err != nil || strings.Count(strings.Join(warnings, ""), "names a claim") != want {
			t.Errorf("%s: got %q and %v", members, warnings, err)
		}
	}
}
