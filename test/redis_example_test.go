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
)

func TestRedisExampleWithTwoNodes(t *testing.T) {
	t.Parallel()
	testkit.Program(t, "redis-server")
	s := newExample(t, "two-nodes")
	cmd := exec.Command("sh", "run.sh")
	cmd.Dir, cmd.Env = s.dir, s.env
	for _, name := range []string{"PORT_ONE", "PORT_TWO", "REDIS_PORT"} {
		cmd.Env = append(cmd.Env, fmt.Sprint(name, "=", testkit.Port(t)))
	}
	output, exited := background(t, cmd)
	eventually(t, "three servers to start", func() bool {
		select {
		case <-exited:
			t.Fatal("the example ended")
		default:
		}
		return strings.Count(output.String(), "serving initial configuration") == 3
	})
	upgrade := post("/auth/upgrade", fields{"public_token": "public_example"})
	// The load balancer takes the nodes in turn.
	awaitBoth := func(r request, status int) {
		t.Helper()
		eventually(t, fmt.Sprint(status, " from both nodes"), func() bool {
			first, second := s.do(t, r), s.do(t, r)
			return first.status == status && second.status == status
		})
	}
	awaitBoth(upgrade, 200)
	wantAnswers := func(g grant, want ...string) {
		t.Helper()
		if got := s.do(t, g.calling()).body + s.do(t, g.calling()).body; !containsAll(got, want...) {
			t.Errorf("two requests got %q, want %q", got, want)
		}
	}

	kept, revoked := s.granted(t, upgrade), s.granted(t, upgrade)
	wantAnswers(kept, "node one accepted web", "node two accepted web")
	wantAnswers(revoked, "node one accepted web", "node two accepted web")
	s.do(t, revoked.signingOut()).answered(t, &grant{})
	awaitBoth(revoked.calling(), 401)

	id, err := strconv.Atoi(regexp.MustCompile(`node one is process (\d+)`).FindStringSubmatch(output.String())[1])
	must(t, err)
	must(t, syscall.Kill(id, syscall.SIGKILL))
	eventually(t, "node two to answer alone", func() bool {
		return s.do(t, kept.calling()).body+s.do(t, kept.calling()).body == strings.Repeat("node two accepted web", 2)
	})
	wantAnswers(s.granted(t, kept.renewing()), "node two accepted web")

	must(t, cmd.Process.Signal(syscall.SIGTERM))
	eventually(t, "the script to end all that it started", func() bool { return syscall.Kill(-cmd.Process.Pid, 0) != nil })
}
