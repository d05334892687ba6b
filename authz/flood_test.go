package authz_test

import (
	"fmt"
	"sync"
	"testing"
)

// The gateways of a process share one queue, so this test cannot be parallel.
func TestAFullHashQueueRefusesOnlyUnknownKeys(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	t.Run("as a credential", func(t *testing.T) { flood(t, g, g.get, invalid) })
	// A key that has not been hashed may be live, so 200 would be a guess.
	t.Run("to revoke", func(t *testing.T) { flood(t, g, g.revokeToken, answered) })
}

func flood(t *testing.T, g *gate, send func(key string) outcome, usually string) {
	g.get(pipelineKey).want(passed)
	token := g.token(nil)

	// Wrong keys are hashed slowly on purpose, so they arrive faster than they leave.
	var callers sync.WaitGroup
	defer callers.Wait()
	turnedAway := make(chan outcome, 1)
	for n := 0; len(turnedAway) == 0; n++ {
		if n == 20_000 {
			callers.Wait()
			break
		}
		callers.Go(func() {
			if o := send(fmt.Sprintf("a-wrong-key-with-the-number-%d", n)); o.verdict() != usually {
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
	g.get(pipelineKey).want(passed)
	g.get(token).want(passed)
	(<-turnedAway).want("429 rate_limited").wantHeaders("Retry-After: 1", "Cache-Control: no-store")

	callers.Wait()
	g.get(reportsKey).want(passed)
}
