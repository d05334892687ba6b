package test

import (
	"context"
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

const (
	influxSection     = "InfluxDB"
	prometheusSection = "Prometheus remote write"
)

// TestRecipes follows each section of docs/recipes.md, with its Caddyfile and
// its client's settings. Only addresses and secrets are the test's own.
func TestRecipes(t *testing.T) {
	t.Parallel()
	checks := map[string]func(*testing.T, *frontDoor){
		"ClickHouse, or any service with its own passwords": beforeClickHouse,
		influxSection:                       beforeInfluxDB,
		prometheusSection:                   beforePrometheus,
		"VictoriaMetrics":                   beforeVictoriaMetrics,
		"OpenTelemetry":                     beforeCollector,
		"Elasticsearch, Segment and Splunk": beforeEventServices,
		"An old web application":            beforeOldApplication,
		"A WebSocket service":               beforeWebSocketService,
	}
	sections := harness.CaddyfilesOf(t, "recipes.md")
	if len(sections) != len(checks) {
		t.Errorf("the page has %d recipes, and the test %d", len(sections), len(checks))
	}
	for heading, check := range checks {
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			if len(sections[heading]) != 1 {
				t.Fatalf("the section has %d Caddyfiles, want one", len(sections[heading]))
			}
			check(t, newFrontDoor(t, heading))
		})
	}
}

// frontDoor is the gateway of one recipe, on HTTPS.
type frontDoor struct {
	*harness.Server
	heading string
	// The keys of the callers that the page names, and one of nobody's.
	pipeline, dashboard, operator, unknown string
}

func newFrontDoor(t *testing.T, heading string) *frontDoor {
	d := &frontDoor{Server: harness.HTTP2.NewServer(t), heading: heading}
	for name, key := range map[string]*string{"PIPELINE": &d.pipeline, "DASHBOARD": &d.dashboard, "OPERATOR": &d.operator, "UNKNOWN": &d.unknown} {
		var hash string
		*key, hash = harness.NewAPIKey(t)
		d.Env = append(d.Env, name+"_KEY_HASH="+hash)
		d.Logs.Forbid(*key)
	}
	return d
}

// printed returns a section's block in this language, with the gateway's
// address in it. Swaps are further pairs of the page's text and the test's.
func (d *frontDoor) printed(t *testing.T, heading, language string, swaps ...string) string {
	t.Helper()
	page := strings.ReplaceAll(string(harness.FileBytes(t, filepath.Join("..", "docs", "recipes.md"))), "\r\n", "\n")
	_, section, _ := strings.Cut(page, "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	blocks := recipeBlock.FindAllStringSubmatch(section, -1)
	at := slices.IndexFunc(blocks, func(block []string) bool { return block[1] == language })
	if at < 0 {
		t.Fatalf("%s has no block of %s", heading, language)
	}
	text := strings.NewReplacer(slices.Concat(swaps, []string{
		"data.example.com {", "http://:{$PORT} {", // the harness moves it to HTTPS
		"data.example.com -port 443", strings.Replace(d.Address, ":", " -port ", 1),
		"data.example.com:443", d.Address,
		"data.example.com", d.Address,
	})...).Replace(blocks[at][2])
	if strings.Contains(text, "localhost") || strings.Contains(text, "example.com") {
		t.Fatalf("this would reach beyond the test's own servers:\n%s", text)
	}
	return text
}

// caddyfile returns the recipe's own, after the swaps.
func (d *frontDoor) caddyfile(t *testing.T, swaps ...string) string {
	t.Helper()
	return harness.OnTestPorts(d.printed(t, d.heading, "caddyfile", swaps...))
}

// clientEnv gives a client its key, and has it trust the gateway's certificate.
func (d *frontDoor) clientEnv(key string) []string {
	return []string{"KEY=" + key, "NODE_EXTRA_CA_CERTS=" + d.Certificate.File, "SSL_CERT_FILE=" + d.Certificate.File}
}

// node runs a section's JavaScript and then the script, which is the body of an
// async function. What that returns is decoded into result.
func (d *frontDoor) node(t *testing.T, heading, key, script string, result any) {
	t.Helper()
	program := d.printed(t, heading, "js") + "console.log(JSON.stringify(await (async () => {" + script + "})()));"
	output := harness.RunNode(t, d.clientEnv(key), "--input-type=module", "--eval", program)
	harness.Must(t, json.Unmarshal([]byte(output), result))
}

// shell runs the recipe's commands, which go on with more. It returns all that
// they print, and whether they succeeded.
func (d *frontDoor) shell(t *testing.T, key, more string, args ...string) (string, bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	script := strings.TrimSpace(d.printed(t, d.heading, "sh")) + more
	cmd := exec.CommandContext(ctx, "sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Env = slices.Concat(d.Env, d.clientEnv(key))
	testkit.DieWithTests(cmd)
	output, err := cmd.CombinedOutput()
	return string(output), err == nil
}
