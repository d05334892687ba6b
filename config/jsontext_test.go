package config

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestABadValueInJSONNamesItsField(t *testing.T) {
	for _, c := range []struct{ text, field, hint string }{
		{`{"jwt": [{"rotate": {"before": "soon"}}]}`, "jwt.rotate.before", "not a duration"},
		{`{"api_keys": [{"expires": "soon"}]}`, "api_keys.expires", "not a date"},
		{`{"apps": [{"expires": 2030}]}`, "apps.expires", "not a date"},
		{`{"routes": [{"rate_limit": "many"}]}`, "routes.rate_limit", "not a rate"},
		{`{"apps": [{"rate_limit": 5}]}`, "apps.rate_limit", "not a rate"},
	} {
		err := json.Unmarshal([]byte(c.text), new(Gateway))
		if err == nil || !strings.Contains(err.Error(), c.field) || !strings.Contains(err.Error(), c.hint) {
			t.Errorf("%s: got %v, want %s and %q", c.text, err, c.field, c.hint)
		}
	}
	if err := json.Unmarshal([]byte(`{"apps": [{"expires": null, "rate_limit": null}]}`), new(Gateway)); err != nil {
		t.Errorf("null: %v", err)
	}
}
