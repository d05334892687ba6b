package harness

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var fencedCaddyfile = regexp.MustCompile("(?s)```caddyfile\n(.*?)```")

// CaddyfilesOf returns the examples of a page of the manual, by the heading above them.
func CaddyfilesOf(t *testing.T, name string) map[string][]string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "docs", name))
	Must(t, err)
	examples := map[string][]string{}
	for section := range strings.SplitSeq(string(text), "\n## ") {
		heading, _, _ := strings.Cut(strings.TrimPrefix(section, "# "), "\n")
		for _, match := range fencedCaddyfile.FindAllStringSubmatch(section, -1) {
			examples[heading] = append(examples[heading], match[1])
		}
	}
	return examples
}

// OnTestPorts makes an example into a Caddyfile for a server.
func OnTestPorts(example string) string {
	if strings.HasPrefix(example, "authgate {") {
		return Site("", example+"reverse_proxy {$UPSTREAM}")
	}
	if rest, hasOptions := strings.CutPrefix(example, "{\n"); hasOptions {
		example = strings.TrimSuffix(GlobalOptions, "}\n") + rest
	}
	return strings.NewReplacer("api.example.com {", "http://:{$PORT} {", "localhost:4000", "{$UPSTREAM}").Replace(example)
}
