package test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var fencedCaddyfile = regexp.MustCompile("(?s)```caddyfile\n(.*?)```")

// caddyfilesOf returns the examples of a page of the manual, by the heading above them.
func caddyfilesOf(t *testing.T, name string) map[string][]string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "docs", name))
	must(t, err)
	examples := map[string][]string{}
	for section := range strings.SplitSeq(string(text), "\n## ") {
		heading, _, _ := strings.Cut(strings.TrimPrefix(section, "# "), "\n")
		for _, match := range fencedCaddyfile.FindAllStringSubmatch(section, -1) {
			examples[heading] = append(examples[heading], match[1])
		}
	}
	return examples
}

// onTestPorts makes an example into a Caddyfile for a server.
func onTestPorts(example string) string {
	if strings.HasPrefix(example, "authgate {") {
		return site("", example+"reverse_proxy {$UPSTREAM}")
	}
	if rest, hasOptions := strings.CutPrefix(example, "{\n"); hasOptions {
		example = strings.TrimSuffix(globalOptions, "}\n") + rest
	}
	return strings.NewReplacer("api.example.com {", "http://:{$PORT} {", "localhost:4000", "{$UPSTREAM}").Replace(example)
}
