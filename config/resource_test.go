package config_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
)

func TestWhichResourcesAreValid(t *testing.T) {
	for want, rows := range map[string][][]string{
		"<nil>":         {{"https://a.test"}, {"http://localhost:1/mcp/", "https://a.test/mcp/x", "https://a.test/a%20b"}},
		"the whole URL": {{""}, {"/mcp"}, {"a.test/mcp"}, {"https:///mcp"}, {"wss://a.test"}, {"https://a.test/%zz"}},
		"for everyone":  {{"https://me:s3cret@a.test"}, {"https://a.test/?"}, {"https://a.test/mcp#x"}},
		"no pattern":    {{"https://a.test/*"}, {"https://a.test/a b"}, {`https://a.test/"`}, {`https://a.test/\`}, {"https://a.test/ü"}},
		"the same path": {{"https://a.test/mcp", "https://b.test/mcp/"}, {"https://a.test", "https://a.test/"}},
	} {
		for _, urls := range rows {
			g := parse(t, `"jwt":[{BLOCK}]`)
			for _, url := range urls {
				g.Resources = append(g.Resources, config.Resource{URL: url})
			}
			if got := fmt.Sprint(g.Validate()); !strings.Contains(got, want) || strings.Contains(got, "s3cret") {
				t.Errorf("%q: got %s, want %q", urls, got, want)
			}
		}
	}
	if err := parse(t, `"jwt":[{BLOCK}],"resources":[{"url":"https://a.test","scopes":["a b"]}]`).Validate(); !strings.Contains(fmt.Sprint(err), "a scope has no spaces") {
		t.Errorf("got %v", err)
	}
}
