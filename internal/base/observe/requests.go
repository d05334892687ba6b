package observe

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// Requests are counted here and not in a CounterVec, whose lookup alone would be
// a fifth of what the gateway adds to a request.
var (
	requests = prometheus.NewDesc("authgate_requests_total",
		"Requests by route, kind of credential, source, and result: allowed, a refusal's code, or reported_ and the code.",
		[]string{"route", "method", "source", "result"}, nil)

	talliesMu sync.RWMutex
	tallies   = map[Request]*tally{}
)

// Request is the labels of a request.
type Request struct{ Route, Method, Source, Result string }

type tally struct {
	count atomic.Uint64
	of    Request
}

// LastRequest spares a caller the lookup while its requests are alike.
type LastRequest struct{ tally atomic.Pointer[tally] }

// Count counts the request. last may be nil.
func (r Request) Count(last *LastRequest) {
	if last == nil {
		r.tally().count.Add(1)
		return
	}
	t := last.tally.Load()
	if t == nil || t.of != r {
		t = r.tally()
		last.tally.Store(t)
	}
	t.count.Add(1)
}

func (r Request) tally() *tally {
	talliesMu.RLock()
	t := tallies[r]
	talliesMu.RUnlock()
	if t != nil {
		return t
	}
	talliesMu.Lock()
	defer talliesMu.Unlock()
	if tallies[r] == nil {
		tallies[r] = &tally{of: r}
	}
	return tallies[r]
}

func collectRequests(metrics chan<- prometheus.Metric) {
	// A slow scrape must not hold the lock.
	talliesMu.RLock()
	all := slices.Collect(maps.Values(tallies))
	talliesMu.RUnlock()
	for _, t := range all {
		metric, err := prometheus.NewConstMetric(requests, prometheus.CounterValue, float64(t.count.Load()), t.of.Route, t.of.Method, t.of.Source, t.of.Result)
		if err != nil {
			metric = prometheus.NewInvalidMetric(requests, err)
		}
		metrics <- metric
	}
}
