package load

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// operate times a command of `caddy authgate` against a server.
func (s *server) operate(b *testing.B, unit string, args ...string) {
	path, err := caddyPath()
	must(b, err)
	command := exec.Command(path, append(append([]string{"authgate"}, args...), "--address", s.admin)...)
	began := time.Now()
	output, err := command.CombinedOutput()
	if err != nil {
		b.Fatalf("%s: %v: %s", args, err, output)
	}
	progress("%s: %.1f s, the server holds %.0f MB: %s", unit, time.Since(began).Seconds(), s.memory(), output)
	b.ReportMetric(time.Since(began).Seconds(), "s/"+unit)
}

// BenchmarkTransfer takes a million sessions from a file to Redis, and on to another file.
func BenchmarkTransfer(b *testing.B) {
	folder := b.TempDir()
	key := writeFile(b, "signing.key", testkit.KeyFor(b, "ES256").PrivatePEM)
	var export string
	for _, step := range []struct{ name, store string }{
		{"file", "file " + storeWith(b, large.sessions)},
		{"redis", "redis " + testkit.StartRedis(b, testkit.RedisOptions{}).URL()},
		{"new-file", "file " + filepath.Join(folder, "new.db")},
	} {
		s := startCaddy(b, appOptions(b)+"tokens {\nsigning_key_file "+key+"\n}\nstore "+step.store, respond)
		if export != "" {
			s.operate(b, "import-"+step.name, "import", export)
		}
		export = filepath.Join(folder, step.name+".jsonl")
		s.operate(b, "export-"+step.name, "export", export)
		s.operate(b, "revoke-"+step.name, "revoke", "--user", "nobody", "--source", "web")
		s.operate(b, "erase-"+step.name, "erase", "--user", "nobody", "--source", "web")
		s.stop()
	}
	saved, err := os.Stat(export)
	must(b, err)
	b.ReportMetric(float64(saved.Size())/1e6, "MB/export")
	b.ReportMetric(0, "ns/op")
}
