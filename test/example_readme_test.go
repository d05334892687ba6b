package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

var (
	shellFence    = regexp.MustCompile("(?s)```sh\n(.*?)```")
	commentedLine = regexp.MustCompile(`(?m)^(curl .*?) +# (.*)$`)
)

// followReadme pastes the first shell block of an example's README, at the
// test's ports. A line's comment is the whole answer, or a refusal's code.
func followReadme(t *testing.T, s *harness.Server, otherAddresses ...string) {
	t.Helper()
	testkit.Program(t, "curl")
	readme, err := os.ReadFile(s.Path("README.md"))
	harness.Must(t, err)
	block := strings.NewReplacer(append(otherAddresses, "localhost:8080", s.Address)...).Replace(shellFence.FindStringSubmatch(string(readme))[1])
	cmd := exec.Command("sh", "-ec", commentedLine.ReplaceAllString(block, `echo "$$($1 -sS -m 90 -w ' %{http_code}' | tr -d '\n')"`))
	cmd.Dir, cmd.Env = s.Dir, s.Env
	output, err := cmd.CombinedOutput()
	lines, answers := commentedLine.FindAllStringSubmatch(block, -1), strings.Split(strings.TrimSpace(string(output)), "\n")
	if err != nil || len(answers) != len(lines) {
		t.Fatalf("%d requests printed this, with the error %v:\n%s", len(lines), err, output)
	}
	var allowed, refused int
	for i, line := range lines {
		switch answer, want := answers[i], line[2]; {
		case answer == want+" 200":
			allowed++
		case regexp.MustCompile(`^\{"error":"` + regexp.QuoteMeta(want) + `".* 40[13]$`).MatchString(answer):
			refused++
		default:
			t.Errorf("%s got %s, want %s", line[1], answer, want)
		}
	}
	if allowed == 0 || refused == 0 {
		t.Errorf("%d requests were allowed and %d refused, want some of each", allowed, refused)
	}
}

// startProgram runs cmd in the place of a server's Caddy, until it prints ready.
func startProgram(t *testing.T, s *harness.Server, cmd *exec.Cmd, ready ...string) {
	t.Helper()
	cmd.Dir, cmd.Env = s.Dir, s.Env
	output, exited := harness.Background(t, cmd)
	harness.Eventually(t, "the example to start", func() bool {
		select {
		case <-exited:
			t.Fatal("the example ended")
		default:
		}
		return harness.ContainsAll(output.String(), ready...)
	})
}

func TestIngestAnalyticsExample(t *testing.T) {
	t.Parallel()
	followReadme(t, harness.StartExample(t, "ingest-analytics"))
}

func TestMooseExample(t *testing.T) {
	t.Parallel()
	s := harness.NewExample(t, "moose")
	harness.Must(t, s.Launch("serving initial configuration", "run", "--envfile", "gateway.env"))
	followReadme(t, s)
}

func TestOIDCExample(t *testing.T) {
	t.Parallel()
	harness.Node(t.Context(), t, nil) // skips without the packages, which the script would install
	testkit.Program(t, "curl")
	s, port := harness.NewExample(t, "oidc"), testkit.Port(t)
	s.Env = append(s.Env, fmt.Sprint("PROVIDER_PORT=", port))
	script, err := filepath.Abs(filepath.Join("..", "examples", "oidc", "run.sh"))
	harness.Must(t, err)
	startProgram(t, s, exec.Command("sh", script), "serving initial configuration", harness.KeysFetched)
	followReadme(t, s, "127.0.0.1:9000", harness.Loopback(port))
}

func TestMiddlewareExample(t *testing.T) {
	t.Parallel()
	s := harness.NewExample(t, "middleware")
	// Its packages were compiled for this test binary, so only linking is left.
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", s.Path("program"), "../examples/middleware").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	startProgram(t, s, exec.Command(s.Path("program")), "the service listens")
	followReadme(t, s)
}
