package authz_test

import (
	"fmt"
	"sync"
	"testing"
)

// The gateways of a process share one queue, so this test cannot be parallel.
func TestAFullHashQueueRefusesOnlyUnknownKeys(t *testing.T) {
	g := start(t, usual(t))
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
			if o := g.get(fmt.Sprintf("a-wrong-key-with-the-number-%d", n)); o.verdict() != invalid {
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
