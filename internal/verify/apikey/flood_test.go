package apikey_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// The gateways of a process share one queue, so this test cannot be parallel.
func TestAFullHashQueueRefusesOnlyUnknownKeys(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	t.Run("as a credential", func(t *testing.T) { flood(t, g, g.Get, gatetest.Invalid) })
	// A key that has not been hashed may be live, so 200 would be a guess.
	t.Run("to revoke", func(t *testing.T) { flood(t, g, g.RevokeToken, gatetest.Answered) })
}

func flood(t *testing.T, g *gatetest.Gate, send func(key string) gatetest.Outcome, usually string) {
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	token := g.Token(nil)

	// Wrong keys are hashed slowly on purpose, so they arrive faster than they leave.
	var callers sync.WaitGroup
	defer callers.Wait()
	turnedAway := make(chan gatetest.Outcome, 1)
	for n := 0; len(turnedAway) == 0; n++ {
		if n == 20_000 {
			callers.Wait()
			break
		}
		callers.Go(func() {
			if o := send(fmt.Sprintf("a-wrong-key-with-the-number-%d", n)); o.Verdict() != usually {
				select {
				case turnedAway <- o:
				default:
				}
			}
		})
	}
	if len(turnedAway) == 0 {
		t.Fatal("the queue took every key")
	}
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	g.Get(token).Want(gatetest.Passed)
	(<-turnedAway).Want("429 rate_limited").WantHeaders("Retry-After: 1", "Cache-Control: no-store")

	callers.Wait()
	g.Get(gatetest.ReportsKey).Want(gatetest.Passed)
}
