package test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

func TestASourceThatCaddyDropsIsWarnedOf(t *testing.T) {
	t.Parallel()
	// Each name has the option that the warning asks for, or none if it works.
	options := map[string]string{
		"X-Plain": "", "x_exact": "", "Wild_Key": "", "X.Dotted": "",
		"X_Lost": "expected_underscore_headers", "X.Gone": "expected_dot_headers", "Wild_A.b": "expected_underscore_headers",
	}
	key, hash := harness.NewAPIKey(t)
	lines := "api_key pipeline " + hash
	for name := range options {
		lines += "\nfrom header " + name
	}
	globals := strings.Replace(harness.GlobalOptions, "servers {", "servers {\nexpected_underscore_headers X_Exact Wild_*\nexpected_dot_headers X.Dotted", 1)
	s := harness.StartServer(t, globals+harness.Gateway(lines))

	for name, option := range options {
		answer := s.Raw(t, "GET /\n"+name+": "+key, "")
		if option != "" {
			answer.Refused(t, 401, "missing_credential")
			s.Logs.Await(t, "from header "+name+": Caddy drops", option+" "+name)
			continue
		}
		answer.Passed(t)
		if strings.Contains(s.Logs.String(), "from header "+name+": Caddy drops") {
			t.Errorf("%s works, and is warned of", name)
		}
	}
}
