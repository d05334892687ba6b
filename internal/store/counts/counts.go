// Package counts owns the counting of requests in a store: the contract, its
// arithmetic, and its form for a store that has one process to itself.
package counts

import (
	"context"
	"time"
)

// Counter counts in a store.
type Counter interface {
	// Count adds cost, which is 1 or -1, to all allowances if each has room for it, and
	// otherwise to none. It sets their Used.
	Count(ctx context.Context, allowances []Allowance, cost int, now time.Time) (counted bool, err error)
}

// Allowance is Size requests, which come back evenly over Period.
type Allowance struct {
	// Key is the same for the same Size and Period.
	Key    string
	Size   int
	Period time.Duration
	// Owed was let through while the store was out, and counts whatever the verdict.
	Owed float64
	Used float64
}

// slack keeps a rounding error from refusing a request that is due.
const slack = 1e-6

// Fits reports whether the allowance has room for cost more.
func (a *Allowance) Fits(cost int) bool { return a.Used+float64(cost) <= float64(a.Size)+slack }

// Remaining is how many requests would fit now.
func (a *Allowance) Remaining() int { return max(0, int(float64(a.Size)-a.Used+slack)) }

// Until is the time after which no more than used is in use.
func (a *Allowance) Until(used float64) time.Duration {
	return time.Duration(max(0, a.Used-used-slack) / float64(a.Size) * float64(a.Period))
}

// Level is what was in use at some time. The zero Level is an unused allowance.
type Level struct {
	Used float64 `json:"used"`
	// At is in Unix nanoseconds.
	At int64 `json:"at"`
}

var began = time.Now()

// steady goes by the monotonic clock, or a wall clock that is set back would stop the refill.
func steady(now time.Time) int64 { return began.Add(now.Sub(began)).UnixNano() }

// Read sets what of the allowance is still in use.
func (l Level) Read(a *Allowance, now time.Time) {
	a.Used = max(0, l.Used-float64(max(0, steady(now)-l.At))*float64(a.Size)/float64(a.Period))
}

// Add adds cost to an allowance that has just been read.
func (l *Level) Add(a *Allowance, cost float64, now time.Time) {
	a.Used = max(0, a.Used+cost)
	// An earlier time would give the same moments back twice.
	l.Used, l.At = a.Used, max(l.At, steady(now))
}
