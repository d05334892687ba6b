package harness

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// Database is a real server on loopback, with an empty folder and no usage
// reports. It runs until the test ends.
type Database struct {
	Address string
	http    *http.Client
}

// Ask goes around the gateway and expects success. With a body, it is a POST.
func (d Database) Ask(t *testing.T, path, body string) string {
	t.Helper()
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequest(method, "http://"+d.Address+path, strings.NewReader(body))
	Must(t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := d.http.Do(request)
	Must(t, err)
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	Must(t, err)
	if response.StatusCode/100 != 2 {
		t.Fatalf("%s %s got %s: %s", method, path, response.Status, answer)
	}
	return string(answer)
}

// startDatabase runs a command in a new folder with these files, and returns
// once the path ready answers 2xx.
func startDatabase(t *testing.T, cmd *exec.Cmd, files map[string]string, address, ready string) Database {
	t.Helper()
	cmd.Dir = t.TempDir()
	cmd.Env = append(cmd.Env, "HOME="+cmd.Dir)
	for name, content := range files {
		Must(t, os.WriteFile(filepath.Join(cmd.Dir, name), []byte(content), 0o600))
	}
	startService(t, cmd, address)
	d := Database{Address: address, http: NewHTTPClient(t, nil)}
	Eventually(t, filepath.Base(cmd.Path)+" to be ready", func() bool {
		response, err := d.http.Get("http://" + address + ready)
		Must(t, err)
		_ = response.Body.Close()
		return response.StatusCode/100 == 2
	})
	return d
}

// StartVictoriaMetrics runs a single node. New samples show after a moment, or
// sooner after a request for /internal/force_flush, so poll for them.
func StartVictoriaMetrics(t *testing.T, flags ...string) Database {
	t.Helper()
	address := Loopback(testkit.Port(t))
	cmd := exec.Command(testkit.Program(t, "victoria-metrics"), append([]string{
		"-httpListenAddr=" + address, "-storageDataPath=data", "-memory.allowedBytes=128MiB",
		"-search.latencyOffset=1ms", "-search.disableCache", // or queries miss the last 30 s
	}, flags...)...)
	return startDatabase(t, cmd, nil, address, "/health")
}

// StartInfluxDB runs InfluxDB 1, without passwords and with these databases.
func StartInfluxDB(t *testing.T, databases ...string) Database {
	t.Helper()
	address := Loopback(testkit.Port(t))
	// Debian's build has its own name for the switch of usage reports.
	config := fmt.Sprintf(`reporting-disabled = true
reporting-enabled = false
bind-address = %q
[meta]
dir = "meta"
[data]
dir = "data"
wal-dir = "wal"
[monitor]
store-enabled = false
[http]
bind-address = %q
`, Loopback(testkit.Port(t)), address)
	cmd := exec.Command(testkit.Program(t, "influxd"), "run", "-config", "influxdb.conf")
	d := startDatabase(t, cmd, map[string]string{"influxdb.conf": config}, address, "/ping")
	for _, name := range databases {
		d.Ask(t, "/query", "q=CREATE+DATABASE+"+name)
	}
	return d
}

// StartPrometheus runs Prometheus with these files, of which prometheus.yml is
// its config. It accepts remote writes, and env is its environment.
func StartPrometheus(t *testing.T, files map[string]string, env ...string) Database {
	t.Helper()
	address := Loopback(testkit.Port(t))
	cmd := exec.Command(testkit.Program(t, "prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data",
		"--web.listen-address="+address, "--web.enable-remote-write-receiver")
	cmd.Env = env
	return startDatabase(t, cmd, files, address, "/-/ready")
}

// ClickHouseUser is an account beside "default", which has no password.
type ClickHouseUser struct {
	Name, Password string
	ReadOnly       bool
}

// StartClickHouse runs ClickHouse with its HTTP interface alone.
func StartClickHouse(t *testing.T, users ...ClickHouseUser) Database {
	t.Helper()
	program := "clickhouse-server"
	// Debian puts it into a folder that only root has on its PATH.
	if found, err := exec.LookPath("/usr/sbin/" + program); err == nil {
		program = found
	}
	var accounts strings.Builder
	for _, user := range append([]ClickHouseUser{{Name: "default"}}, users...) {
		profile := "default"
		if user.ReadOnly {
			profile = "readonly"
		}
		fmt.Fprintf(&accounts, "<%s><password>%s</password><profile>%s</profile><quota>default</quota>"+
			"<networks><ip>127.0.0.1</ip></networks></%[1]s>\n", user.Name, user.Password, profile)
	}
	port := testkit.Port(t)
	config := fmt.Sprintf(`<yandex>
<logger><console>1</console><level>warning</level></logger>
<listen_host>127.0.0.1</listen_host><http_port>%d</http_port>
<path>./</path><mark_cache_size>16777216</mark_cache_size>
<send_crash_reports><enabled>false</enabled></send_crash_reports>
<users_config>config.xml</users_config>
<profiles><default/><readonly><readonly>1</readonly></readonly></profiles>
<quotas><default/></quotas>
<users>%s</users>
</yandex>`, port, &accounts)
	cmd := exec.Command(testkit.Program(t, program), "--config-file=config.xml")
	return startDatabase(t, cmd, map[string]string{"config.xml": config}, Loopback(port), "/ping")
}
