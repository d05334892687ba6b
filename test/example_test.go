package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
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
		case regexp.MustCompile(`^\{"error":"` + regexp.QuoteMeta(want) + `".* 4(01|03|29)$`).MatchString(answer):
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

func TestCustomersExample(t *testing.T) {
	t.Parallel()
	s := harness.StartExample(t, "customers")
	followReadme(t, s)
	commands := exec.Command("sh", "-ec", shellFence.FindAllStringSubmatch(repositoryFile(t, "examples/customers/README.md"), -1)[1][1])
	commands.Dir, commands.Env = s.Dir, s.Env
	output, err := commands.CombinedOutput()
	if err != nil || !regexp.MustCompile(`:00Z +"Acme's nightly import"`).Match(output) {
		t.Fatalf("the commands gave %v, want a list of used keys:\n%s", err, output)
	}
	for _, tenant := range []string{"initech", "globex"} {
		key := regexp.MustCompile(tenant + `_\w+\.\w+`).FindString(string(output))
		if got := s.RepeatUntil(t, harness.PostForm("/events", "").As(key), 200); got.Body != "POST for "+tenant {
			t.Errorf("the new key of %s got %s", tenant, got)
		}
	}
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

func TestMCPExample(t *testing.T) {
	t.Parallel()
	harness.Node(t.Context(), t, nil) // skips without the packages, which the script would install
	testkit.Program(t, "curl")
	s, port := harness.NewExample(t, "mcp"), testkit.Port(t)
	s.Env = append(s.Env, fmt.Sprint("PROVIDER_PORT=", port), fmt.Sprint("SERVICE_PORT=", testkit.Port(t)))
	folder, err := filepath.Abs(filepath.Join("..", "examples", "mcp"))
	harness.Must(t, err)
	startProgram(t, s, exec.Command("sh", filepath.Join(folder, "run.sh")), "serving initial configuration", "the MCP server listens")
	followReadme(t, s, "127.0.0.1:9000", harness.Loopback(port), "127.0.0.1:8080", s.Address)

	readme := repositoryFile(t, "examples/mcp/README.md")
	client := exec.Command("sh", "-ec", strings.ReplaceAll(shellFence.FindAllStringSubmatch(readme, -1)[1][1], "127.0.0.1:8080", s.Address))
	client.Dir, client.Env = folder, s.Env
	if output, err := client.CombinedOutput(); err != nil || !strings.Contains(readme, "```text\n"+string(output)+"```") {
		t.Errorf("the client gave %v, want what the README shows:\n%s", err, output)
	}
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

func TestLegacyServiceExample(t *testing.T) {
	t.Parallel()
	c := harness.StartExampleWithProgram(t, "legacy-service")
	enters := func(path string, user harness.Grant) {
		t.Helper()
		if got := c.Get(t, path, user.Access); got.Status != 200 {
			t.Errorf("%s, want 200", got)
		}
	}
	c.Get(t, "/communities/7/posts", "").Refused(t, 401, "missing_credential")
	wrong := c.Do(t, harness.PostForm("/login", "name=admin&password=guess"))
	if harness.WantHeader(t, wrong.Header, "Authorization"); wrong.Status != 200 || strings.Contains(wrong.Body, "token") {
		t.Errorf("%s, want the service's own failure", wrong)
	}

	first := c.Granted(t, harness.PostForm("/login", "name=member&password=member-password"))
	enters("/communities/7/posts", first)
	member := c.Granted(t, first.Renewing())
	c.Get(t, "/communities/7/posts", first.Access).Refused(t, 401, "token_revoked")
	enters("/communities/7/posts", member)
	c.Get(t, "/communities/8/posts", member.Access).Refused(t, 403, "forbidden")
	c.Get(t, "/admin/statistics", member.Access).Refused(t, 403, "forbidden")

	admin := c.Granted(t, harness.PostForm("/login", "name=admin&password=admin-password"))
	for _, path := range []string{"/communities/7/posts", "/communities/8/posts", "/admin/statistics"} {
		enters(path, admin)
	}
}

func TestConnectExample(t *testing.T) {
	t.Parallel()
	c := harness.StartExampleWithProgram(t, "connect")
	ask := func(r harness.Request) (got struct {
		harness.ConnectGrant
		Sources []string
	}) {
		t.Helper()
		c.Do(t, r).Answered(t, &got)
		return got
	}
	c.Get(t, "/sources", "").Refused(t, 401, "missing_credential")
	first := ask(harness.PostForm("/backend/token", "user=42&email=42@example.com"))
	if got := c.Do(t, harness.PostForm("/sources", "").As(first.Session)); got.Status != 400 {
		t.Errorf("%s, want the service's 400", got)
	}
	if again := ask(harness.PostForm("/backend/token", "user=42")); again.Session == "" || again.HumanID != first.HumanID {
		t.Error("a user who failed to connect must get a session token and the same human_id")
	}
	ask(harness.PostForm("/sources", "name=watch").As(first.Session))

	returning := ask(harness.PostForm("/backend/token", "user=42"))
	if got := ask(harness.Request{Path: "/sources", Bearer: returning.ID}); got.HumanID != first.HumanID || !slices.Equal(got.Sources, []string{"watch"}) {
		t.Errorf("the returning user is %s with %q, want %s with the watch", got.HumanID, got.Sources, first.HumanID)
	}
}

func TestRedisExampleWithTwoNodes(t *testing.T) {
	t.Parallel()
	testkit.Program(t, "redis-server")
	s := harness.NewExample(t, "two-nodes")
	cmd := exec.Command("sh", "run.sh")
	cmd.Dir, cmd.Env = s.Dir, s.Env
	for _, name := range []string{"PORT_ONE", "PORT_TWO", "REDIS_PORT"} {
		cmd.Env = append(cmd.Env, fmt.Sprint(name, "=", testkit.Port(t)))
	}
	output, exited := harness.Background(t, cmd)
	harness.Eventually(t, "three servers to start", func() bool {
		select {
		case <-exited:
			t.Fatal("the example ended")
		default:
		}
		return strings.Count(output.String(), "serving initial configuration") == 3
	})
	upgrade := harness.Post("/auth/upgrade", harness.Fields{"public_token": "public_example"})
	// The load balancer takes the nodes in turn.
	awaitBoth := func(r harness.Request, status int) {
		t.Helper()
		harness.Eventually(t, fmt.Sprint(status, " from both nodes"), func() bool {
			first, second := s.Do(t, r), s.Do(t, r)
			return first.Status == status && second.Status == status
		})
	}
	awaitBoth(upgrade, 200)
	wantAnswers := func(g harness.Grant, want ...string) {
		t.Helper()
		if got := s.Do(t, g.Calling()).Body + s.Do(t, g.Calling()).Body; !harness.ContainsAll(got, want...) {
			t.Errorf("two requests got %q, want %q", got, want)
		}
	}

	kept, revoked := s.Granted(t, upgrade), s.Granted(t, upgrade)
	wantAnswers(kept, "node one accepted web", "node two accepted web")
	wantAnswers(revoked, "node one accepted web", "node two accepted web")
	s.Do(t, revoked.SigningOut()).Answered(t, &harness.Grant{})
	awaitBoth(revoked.Calling(), 401)

	id, err := strconv.Atoi(regexp.MustCompile(`node one is process (\d+)`).FindStringSubmatch(output.String())[1])
	harness.Must(t, err)
	harness.Must(t, syscall.Kill(id, syscall.SIGKILL))
	harness.Eventually(t, "node two to answer alone", func() bool {
		return s.Do(t, kept.Calling()).Body+s.Do(t, kept.Calling()).Body == strings.Repeat("node two accepted web", 2)
	})
	wantAnswers(s.Granted(t, kept.Renewing()), "node two accepted web")

	harness.Must(t, cmd.Process.Signal(syscall.SIGTERM))
	harness.Eventually(t, "the script to end all that it started", func() bool { return syscall.Kill(-cmd.Process.Pid, 0) != nil })
}
