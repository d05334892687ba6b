package upkeep

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestWorkFollowsTheClockBothWaysAndRunsAtTheStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seconds, rounds atomic.Int64
		stop := Every(time.Minute, func() time.Time { return time.Unix(seconds.Load(), 0) }, func(ctx context.Context) {
			if ctx.Err() == nil {
				rounds.Add(1)
			}
		})
		for _, step := range [][2]int64{{0, 0}, {59, 0}, {60, 1}, {119, 1}, {6000, 2}, {5941, 2}, {0, 3}} {
			seconds.Store(step[0])
			if time.Sleep(time.Second); rounds.Load() != step[1] {
				t.Errorf("at %ds there were %d rounds, want %d", step[0], rounds.Load(), step[1])
			}
		}
		if stop(); rounds.Load() != 4 {
			t.Error("the stop had no round of its own")
		}
	})
}

func TestAStopGivesUpOnWorkThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, stop := time.Now(), Every(time.Second, time.Now, func(ctx context.Context) { <-ctx.Done() })
		time.Sleep(time.Minute)
		if stop(); time.Since(began) != time.Minute+lastRound {
			t.Errorf("it stopped after %s", time.Since(began))
		}
	})
}
