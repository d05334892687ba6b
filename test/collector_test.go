package test

import (
	"math"
	"net/http"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

type collector struct{ percent, limit float64 }

func collectorIn(t *testing.T, text, beforePercent, beforeLimit string) collector {
	t.Helper()
	after := func(label string) float64 {
		found := regexp.MustCompile(label + `([-+.e\d]+)`).FindStringSubmatch(text)
		if found == nil {
			t.Fatalf("no number after %q in %.2000s", label, text)
		}
		n, err := strconv.ParseFloat(found[1], 64)
		harness.Must(t, err)
		return n
	}
	return collector{after(beforePercent), after(beforeLimit)}
}

func collectorOfRun(t *testing.T, env ...string) collector {
	t.Helper()
	s := harness.NewServer(t)
	s.Env = append(s.Env, env...)
	s.Start(harness.Gateway(harness.JWTBlock(t, "")))
	defer s.Stop()
	return collectorIn(t, s.Admin(http.MethodGet, "/metrics", ""), "\ngo_gc_gogc_percent ", "\ngo_gc_gomemlimit_bytes ")
}

func TestCollectorHasRoomOnlyInOurOwnProcesses(t *testing.T) {
	t.Parallel()
	plain := collectorOfRun(t)
	if plain.percent != 100 || plain.limit >= math.MaxInt64 {
		t.Fatalf("caddy run has %+v, want Go's percent and Caddy's limit", plain)
	}
	roomy := collector{400, plain.limit}

	for variables, want := range map[string]collector{
		"":                           roomy,
		"GOGC=":                      roomy,
		"GOGC=100":                   plain,
		"GOGC=off":                   {-1, plain.limit},
		"GOMEMLIMIT=256MiB":          {400, 256 << 20},
		"GOMEMLIMIT=off":             {400, math.MaxInt64},
		"GOGC=150 GOMEMLIMIT=256MiB": {150, 256 << 20},
		"AUTOMEMLIMIT=half":          {400, math.MaxInt64},
	} {
		t.Run("protect with "+variables, func(t *testing.T) {
			s := harness.NewServer(t)
			s.Env = append(s.Env, strings.Fields(variables)...)
			key, hash := harness.NewAPIKey(t)
			harness.Must(t, s.Launch("Ctrl-C", protecting(s, "--key-hash", hash)...))
			s.Get(t, "/", key).Passed(t)
			log := s.Logs.String()
			if got := collectorIn(t, log, `"GOGC":`, `"GOMEMLIMIT":`); got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
			if warned := strings.Contains(log, "no memory limit"); warned != strings.HasPrefix(variables, "AUTO") {
				t.Errorf("the log is %s", log)
			}
		})
	}

	for file, keyword := range map[string]string{"release/authgate.service": "Environment=", "xcaddy.Dockerfile": "ENV "} {
		t.Run(filepath.Base(file), func(t *testing.T) {
			var env []string
			for line := range strings.Lines(string(harness.FileBytes(t, filepath.Join("..", file)))) {
				if rest, sets := strings.CutPrefix(line, keyword); sets {
					env = append(env, regexp.MustCompile(`\b(GOGC|\w+MEMLIMIT)=\S*`).FindAllString(rest, -1)...)
				}
			}
			if got := collectorOfRun(t, env...); got != roomy {
				t.Errorf("%q give %+v, want %+v", env, got, roomy)
			}
		})
	}
}
