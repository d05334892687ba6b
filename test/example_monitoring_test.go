package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

var (
	monitoringFolder = filepath.Join("..", "examples", "monitoring")

	metricSelector = regexp.MustCompile(`(authgate_\w+)(?:\{([^}]*)\})?`)
	labelMatcher   = regexp.MustCompile(`(\w+)(=~|!~|!=|=)"([^"]*)"`)
	labelsInUse    = regexp.MustCompile(`\bby \(([^)]*)\)|\$labels\.(\w+)|\{\{(\w+)\}\}`)
)

func monitoringFile(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(monitoringFolder, name))
	harness.Must(t, err)
	return string(data)
}

type panelQuery struct{ Expr, LegendFormat string }

func dashboardQueries(t *testing.T) (queries []panelQuery) {
	t.Helper()
	var dashboard struct {
		Panels []struct{ Targets []panelQuery }
	}
	harness.Must(t, json.Unmarshal([]byte(monitoringFile(t, "dashboard.json")), &dashboard))
	for _, panel := range dashboard.Panels {
		queries = append(queries, panel.Targets...)
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no query")
	}
	return queries
}

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testkit.Program(t, "promtool"), args...)
	cmd.Dir, cmd.Stdin = monitoringFolder, strings.NewReader(stdin)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, output)
	}
}

func TestMonitoringExamplePassesPromtool(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "config", "prometheus.yml")
	promtool(t, "", "test", "rules", "alerts_test.yml")
	var rules []harness.Fields
	for i, query := range dashboardQueries(t) {
		rules = append(rules, harness.Fields{"record": fmt.Sprint("panel", i), "expr": strings.ReplaceAll(query.Expr, "$__rate_interval", "5m")})
	}
	path := filepath.Join(t.TempDir(), "dashboard.yml")
	harness.Must(t, os.WriteFile(path, []byte(harness.AsJSON(t, harness.Fields{"groups": []harness.Fields{{"name": "dashboard", "rules": rules}}})), 0o600))
	promtool(t, "", "check", "rules", path)
}

// scrapeAfterEverything returns our metrics from a server that has done one of each thing.
func scrapeAfterEverything(t *testing.T) (lines []string) {
	t.Helper()
	key, hash := harness.NewAPIKey(t)
	down := harness.NewKeyServer(t, http.NotFound)
	s := harness.NewServer(t)
	s.Write("keys.toml", harness.KeyTable("pipeline", hash))
	s.Start(harness.Gateway(harness.JWTBlock(t, "rotate 2h") + harness.WebApp("") + "api_keys_file keys.toml\nroute /trial report_only\n" +
		"jwt down {\nissuer https://down.test\naudience any\njwks_url " + down.URL + "\nintrospect gateway secret {\nurl " + down.URL + "\nprefix at_\n}\n}"))
	s.Get(t, "/", key).Passed(t)
	s.Get(t, "/trial", "").Passed(t)
	s.Get(t, "/", harness.Token(t, testkit.Claims{"exp": harness.In(10 * time.Minute)})).Passed(t)
	s.Get(t, "/", harness.Token(t, testkit.Claims{"iss": "https://down.test"})).Refused(t, 503, "unavailable")
	s.Get(t, "/", "at_opaque").Refused(t, 503, "unavailable")
	s.Do(t, harness.Post("/auth/revoke", harness.Fields{"token": s.Granted(t, harness.Upgrading()).Refresh}))
	return slices.DeleteFunc(slices.Collect(strings.Lines(s.Admin(http.MethodGet, "/metrics", ""))), func(line string) bool {
		return !strings.Contains(line, "authgate_")
	})
}

func TestMonitoringNamesOnlyWhatAServerHas(t *testing.T) {
	t.Parallel()
	scraped := scrapeAfterEverything(t)
	want := func(metric, label, value string) {
		t.Helper()
		series := regexp.MustCompile(fmt.Sprintf(`^%s(\{.*,|\{)%s="(%s)"`, metric, label, value))
		if label != "instance" && !slices.ContainsFunc(scraped, series.MatchString) { // Prometheus adds that one
			t.Errorf("the server has no %s{%s=~%q}", metric, label, value)
		}
	}
	queries := strings.Split(monitoringFile(t, "alerts.yml"), "- alert:")[1:]
	for _, query := range dashboardQueries(t) {
		queries = append(queries, query.Expr+query.LegendFormat)
	}
	for _, query := range queries {
		selectors := metricSelector.FindAllStringSubmatch(query, -1)
		if len(selectors) == 0 {
			t.Errorf("no metric of ours in %s", query)
		}
		for _, selector := range selectors {
			if !slices.ContainsFunc(scraped, regexp.MustCompile(`^`+selector[1]+`[ {]`).MatchString) {
				t.Errorf("the server has no %s", selector[1])
			}
			for _, matcher := range labelMatcher.FindAllStringSubmatch(selector[2], -1) {
				for value := range strings.SplitSeq(matcher[3], "|") {
					want(selector[1], matcher[1], value)
				}
			}
			for _, used := range labelsInUse.FindAllStringSubmatch(query, -1) {
				for label := range strings.SplitSeq(used[1]+used[2]+used[3], ", ") {
					want(selector[1], label, ".*")
				}
			}
		}
	}

	manual, err := os.ReadFile(filepath.Join("..", "docs", "monitoring.md"))
	harness.Must(t, err)
	for _, line := range scraped {
		if words := strings.Fields(line); words[1] == "TYPE" && !strings.Contains(string(manual), "| `"+words[2]+"` |") {
			t.Errorf("docs/monitoring.md lacks %s", words[2])
		}
	}
	promtool(t, strings.Join(scraped, ""), "check", "metrics")
}
