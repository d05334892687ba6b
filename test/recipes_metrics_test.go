package test

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// writeWithV2Client returns the status of the client's error, or 0 for none.
func writeWithV2Client(t *testing.T, d *frontDoor, key, line string) (status int) {
	t.Helper()
	d.node(t, influxSection, key, fmt.Sprintf("writer.writeRecord(%q); return writer.close().then(() => 0, (error) => error.statusCode ?? -1);", line), &status)
	return status
}

func beforeInfluxDB(t *testing.T, d *frontDoor) {
	testkit.Program(t, "influx")
	db := harness.StartInfluxDB(t, "metrics")
	d.Start(d.caddyfile(t, "localhost:8086", db.Address))
	influx := func(key, statement string, succeeds bool, part string) {
		t.Helper()
		if output, ok := d.shell(t, key, ` -format csv -execute "$1"`, statement); ok != succeeds || !strings.Contains(output, part) {
			t.Errorf("%s: success is %t with %q, want %t with %q", statement, ok, output, succeeds, part)
		}
	}
	influx(d.pipeline, "INSERT weather degrees=21 1", true, "")
	influx(d.unknown, "INSERT weather degrees=99 1", true, "invalid_credential") // a failed INSERT still exits with 0
	influx(d.pipeline, "DROP DATABASE metrics", false, "credential_not_accepted")
	influx(d.operator, "SELECT degrees FROM weather", true, "weather,1,21\n")

	// The gateway has no 404, so this one is InfluxDB's.
	for key, want := range map[string]int{d.pipeline: http.StatusNotFound, d.unknown: http.StatusUnauthorized} {
		if got := writeWithV2Client(t, d, key, "weather degrees=22"); got != want {
			t.Errorf("the v2 client got %d, want %d", got, want)
		}
	}

	influx(d.operator, "DROP DATABASE metrics", true, "")
	if left := db.Ask(t, "/query", "q=SHOW+DATABASES"); strings.Contains(left, "metrics") {
		t.Errorf("the page warns that /query drops a database, but it is still in %s", left)
	}
}

// startSender runs a Prometheus that keeps writing the sample answer = 42, as
// the page says. It sends without its usual delay, and has these further
// settings in its queue_config.
func startSender(t *testing.T, d *frontDoor, key, queue string) harness.Database {
	t.Helper()
	return harness.StartPrometheus(t, map[string]string{
		"prometheus.yml": d.printed(t, prometheusSection, "yaml") +
			"    queue_config: {batch_send_deadline: 100ms, " + queue + "}\n" +
			"global: {evaluation_interval: 100ms}\nrule_files: [rules.yml]\n",
		"rules.yml":    "groups: [{name: test, rules: [{record: answer, expr: vector(42)}]}]",
		"pipeline.key": key + "\n",
	}, d.clientEnv(key)...)
}

// awaitSample polls, with the dashboard's key, until a query gives this value.
func awaitSample(t *testing.T, d *frontDoor, query, value string) {
	t.Helper()
	harness.Eventually(t, query+" to be "+value, func() bool {
		got := d.Get(t, "/api/v1/query?query="+url.QueryEscape(query), d.dashboard)
		if got.Status != http.StatusOK {
			t.Fatalf("%s, want 200", got)
		}
		return strings.Contains(got.Body, `,"`+value+`"]`)
	})
}

// wantSeparateRights checks the routes that both stores of metrics have.
func wantSeparateRights(t *testing.T, d *frontDoor) {
	t.Helper()
	for _, path := range []string{"/api/v1/series?match[]=answer", "/api/v1/labels", "/api/v1/label/__name__/values", "/api/v1/query_range?query=answer&start=1&end=2&step=1"} {
		if got := d.Get(t, path, d.dashboard); got.Status != http.StatusOK || !strings.Contains(got.Body, `"success"`) {
			t.Errorf("%s, want the store's answer", got)
		}
		d.Get(t, path, d.pipeline).Refused(t, 401, "credential_not_accepted")
	}
	d.Do(t, harness.Request{Method: http.MethodPost, Path: "/api/v1/write", Bearer: d.dashboard}).Refused(t, 401, "credential_not_accepted")
	d.Get(t, "/api/v1/admin/tsdb/delete_series?match[]=answer", d.dashboard).Refused(t, 403, "forbidden")
}

func beforePrometheus(t *testing.T, d *frontDoor) {
	db := harness.StartPrometheus(t, map[string]string{"prometheus.yml": ""})
	caddyfile := d.caddyfile(t, "localhost:9090", db.Address)
	d.Start(caddyfile)
	t.Run("samples arrive", func(t *testing.T) {
		startSender(t, d, d.pipeline, "")
		awaitSample(t, d, "answer", "42")
		wantSeparateRights(t, d)
	})

	d.Reload(strings.Replace(caddyfile, "allow pipeline", "allow pipeline\nrate_limit 1/s", 1))
	for _, c := range []struct{ name, key, queue, code, rises, stays string }{
		{"a 401 loses samples", d.unknown, "", "invalid_credential", "failed", "retried"},
		{"a 429 loses samples", d.pipeline, "", "rate_limited", "failed", "retried"},
		{"a 429 is retried on request", d.pipeline, "retry_on_http_429: true", "rate_limited", "retried", "failed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			sender := startSender(t, d, c.key, c.queue)
			counted := func(outcome string) bool {
				return regexp.MustCompile(`prometheus_remote_storage_samples_` + outcome + `_total\{.*\} [1-9]`).MatchString(sender.Ask(t, "/metrics", ""))
			}
			harness.Eventually(t, "samples to have "+c.rises, func() bool { return counted(c.rises) })
			d.Logs.Await(t, `"refused"`, c.code)
			if counted(c.stays) {
				t.Errorf("samples have also %s", c.stays)
			}
		})
	}
}

func beforeVictoriaMetrics(t *testing.T, d *frontDoor) {
	db := harness.StartVictoriaMetrics(t)
	d.Start(d.caddyfile(t, "localhost:8428", db.Address))
	startSender(t, d, d.pipeline, "")
	if got := writeWithV2Client(t, d, d.dashboard, "weather degrees=99"); got != http.StatusUnauthorized {
		t.Errorf("the v2 client got %d with the dashboard's key, want 401", got)
	}
	if got := writeWithV2Client(t, d, d.pipeline, "weather degrees=21"); got != 0 {
		t.Fatalf("the v2 client got %d", got)
	}
	awaitSample(t, d, "max_over_time(weather_degrees[1h])", "21")
	awaitSample(t, d, "answer", "42")
	wantSeparateRights(t, d)

	db.Ask(t, "/api/v1/admin/tsdb/delete_series?match[]=weather_degrees", "")
	if left := db.Ask(t, "/api/v1/export?match[]=weather_degrees", ""); left != "" {
		t.Errorf("the page warns that a GET deletes series, but this is left: %s", left)
	}
}
