package test

import (
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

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
