package test

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// A step is a comment that ends in a status, then the line to paste.
var demoStep = regexp.MustCompile(`(?m)^# (.+): (\d{3})\n(curl .+)$`)

func TestDemoLinesDoWhatTheySay(t *testing.T) {
	t.Parallel()
	testkit.Program(t, "curl")
	s := harness.NewServer(t)
	harness.Must(t, s.Launch("Ctrl-C", "authgate", "demo"))
	printed := s.Logs.String()
	steps := demoStep.FindAllStringSubmatch(printed, -1)
	shows := []string{
		`"missing_credential"`, `"X-Authgate-Source": "pipeline"`, `"X-Authgate-User": "demo-user"`,
		`"jwt_required"`, `"X-Authgate-Method": "jwt"`, "\nAuthorization: Bearer ",
	}
	if len(steps) != len(shows) {
		t.Fatalf("want %d steps in:\n%s", len(shows), printed)
	}
	for i, step := range steps {
		description, status, line := step[1], step[2], step[3]
		shell := exec.CommandContext(t.Context(), "sh", "-c", fmt.Sprintf("%s --max-time %.0f", line, harness.Patience.Seconds()))
		shell.Env = s.Env
		output, err := shell.Output()
		if err != nil || !harness.ContainsAll(string(output), "HTTP/1.1 "+status, shows[i]) {
			t.Errorf("%s: want %s and %s, got %v\n%s", description, status, shows[i], err, output)
		}
	}

	taken := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(printed)
	if _, err := s.Caddy("authgate", "demo", "--listen", taken); err == nil || !strings.Contains(err.Error(), "another port") {
		t.Errorf("a second demo on the same port gave %v", err)
	}

	s.Stop()
	if left := s.Files(); len(left) > 0 {
		t.Errorf("the demo left %q behind", left)
	}
}
