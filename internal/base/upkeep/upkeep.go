// Package upkeep owns work that is done now and then, away from requests.
package upkeep

import (
	"context"
	"sync"
	"time"
)

const (
	lookEvery = 250 * time.Millisecond
	// lastRound is how long a shutdown waits for the work.
	lastRound = 5 * time.Second
)

// Every calls work, one call at a time, whenever now has moved by period in either
// direction, and a last time at stop.
func Every(period time.Duration, now func() time.Time, work func(context.Context)) (stop func()) {
	stopping, last := make(chan struct{}), now()
	ctx, giveUp := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	worker.Go(func() {
		for tick := time.Tick(lookEvery); ; {
			select {
			case <-stopping:
				work(ctx)
				return
			case <-tick:
			}
			if at := now(); at.Sub(last).Abs() >= period {
				last = at
				work(ctx)
			}
		}
	})
	return func() {
		defer giveUp()
		defer time.AfterFunc(lastRound, giveUp).Stop()
		close(stopping)
		worker.Wait()
	}
}
