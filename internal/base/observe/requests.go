package observe

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/authgate/authgate/internal/base/identity"
)

// Requests are counted here and not in a CounterVec, whose lookup alone would be
// a fifth of what the gateway adds to a request.
var (
	requests = prometheus.NewDesc("authgate_requests_total",
		"Requests by route, kind of credential, source, and result: allowed, a refusal's code, or reported_ and the code.",
		[]string{"route", "method", "source", "result"}, nil)

	talliesMu sync.RWMutex
	tallies   = map[Request]*tally{}
	// namedKeys are the API keys that have series of their own.
	namedKeys = map[string]bool{}
)

const (
	// maxNamedKeys bounds the series, since a keys file can have any number of names.
	maxNamedKeys = 200
	// otherKeys is the source of all further keys. No name has brackets.
	otherKeys = "(other)"
)

// Request is the labels of a request.
type Request struct{ Route, Method, Source, Result string }

type tally struct {
	count atomic.Uint64
	of    Request
}

// LastRequest spares a caller the lookup while its requests are alike.
type LastRequest struct{ tally atomic.Pointer[tally] }

// Count counts the request. last, which may be nil, belongs to one method and source.
func (r Request) Count(last *LastRequest) {
	if last == nil {
		r.tally().count.Add(1)
		return
	}
	t := last.tally.Load()
	if t == nil || t.of.Route != r.Route || t.of.Result != r.Result {
		t = r.tally()
		last.tally.Store(t)
	}
	t.count.Add(1)
}

func (r Request) tally() *tally {
	talliesMu.RLock()
	t := tallies[r.bounded()]
	talliesMu.RUnlock()
	if t != nil {
		return t
	}
	talliesMu.Lock()
	defer talliesMu.Unlock()
	r.Method, r.Source = strings.Clone(r.Method), strings.Clone(r.Source) // or a caller would stay in memory
	if r = r.bounded(); r.Method == identity.APIKey && r.Source != otherKeys {
		namedKeys[r.Source] = true
	}
	if tallies[r] == nil {
		tallies[r] = &tally{of: r}
	}
	return tallies[r]
}

// bounded needs the lock.
func (r Request) bounded() Request {
	if r.Method == identity.APIKey && len(namedKeys) >= maxNamedKeys && !namedKeys[r.Source] {
		r.Source = otherKeys
	}
	return r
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
