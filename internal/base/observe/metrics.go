package observe

import (
	"math"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// The metrics belong to the process, so a reload does not reset them. Every
// label's value comes from a config or from our own code.
var (
	rotations   = counter("rotations_total", "Successors made.", "source")
	grants      = counter("grants_total", "Access tokens issued.", "app", "grant")
	revocations = counter("revocations_total", "Revocations of a session, a child, a token's chain or a user.", "what")
	reuses      = counter("refresh_reuses_total", "Second uses of a refresh token, taken for a race or for theft.", "app", "verdict")
	lookups     = counter("cache_lookups_total", "Credentials looked up among the verified ones.", "result")
	storeErrors = counter("store_errors_total", "Store operations that failed.", "operation")

	storeLatency = prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "authgate_store_duration_seconds", Help: "Time that store operations take.", Buckets: prometheus.ExponentialBuckets(0.0001, 3, 10),
	}, []string{"operation"})

	// CacheHits counts the credentials that were found among the verified ones.
	CacheHits = lookups.WithLabelValues("hit")
	// CacheMisses counts the others.
	CacheMisses = lookups.WithLabelValues("miss")
	// CacheEvictions counts the credentials that a full cache has dropped or left out.
	CacheEvictions = prometheus.NewCounter(prometheus.CounterOpts{Name: "authgate_cache_evictions_total", Help: "Valid credentials that a full cache has dropped or left out."})
	// CacheBytes is what all caches hold.
	CacheBytes = prometheus.NewGauge(prometheus.GaugeOpts{Name: "authgate_cache_bytes", Help: "Size of the verified credentials in memory, as cache_size counts it."})
)

func counter(name, help string, labels ...string) *prometheus.CounterVec {
	return prometheus.NewCounterVec(prometheus.CounterOpts{Name: "authgate_" + name, Help: help}, labels)
}

// Rotated counts a successor.
func Rotated(source string) { rotations.WithLabelValues(source).Inc() }

// Collector is all metrics as one.
type Collector struct{}

func (Collector) parts() []prometheus.Collector {
	return []prometheus.Collector{rotations, grants, revocations, reuses, lookups, CacheEvictions, CacheBytes, storeErrors, storeLatency, introspections, introspectionLatency}
}

// Describe implements prometheus.Collector.
func (c Collector) Describe(descriptions chan<- *prometheus.Desc) {
	for _, part := range c.parts() {
		part.Describe(descriptions)
	}
	descriptions <- requests
	descriptions <- keysFileBroken
	descriptions <- keysExpiring
	descriptions <- keySetAge
	descriptions <- keyFetchFailures
}

// Collect implements prometheus.Collector.
func (c Collector) Collect(metrics chan<- prometheus.Metric) {
	for _, part := range c.parts() {
		part.Collect(metrics)
	}
	collectRequests(metrics)
	collectKeySets(metrics)
	collectKeys(metrics)
}

var (
	keySetAge = prometheus.NewDesc("authgate_key_set_age_seconds",
		"Time since a provider's keys were last fetched; +Inf before the first time.", []string{"source", "issuer"}, nil)
	keyFetchFailures = prometheus.NewDesc("authgate_key_fetch_failures_total",
		"Fetches of a provider's keys that failed.", []string{"source", "issuer"}, nil)

	keySetsMu sync.Mutex
	keySets   = map[*KeySet]bool{}
)

// KeySet is the fetched keys of one jwt block.
type KeySet struct {
	Source, Issuer string
	Health         func() (fetchedAt time.Time, failures uint64, failing bool)
	// Dormant is true while nobody has needed the keys, so that their age means nothing.
	Dormant func() bool
	Now     func() time.Time
}

// Track adds a key set to the metrics until it is closed.
func (k *KeySet) Track() {
	keySetsMu.Lock()
	defer keySetsMu.Unlock()
	keySets[k] = true
}

// Close implements io.Closer.
func (k *KeySet) Close() error {
	keySetsMu.Lock()
	defer keySetsMu.Unlock()
	delete(keySets, k)
	return nil
}

// collectKeySets reports the worst of the blocks that have the same labels.
func collectKeySets(metrics chan<- prometheus.Metric) {
	type health struct{ age, failures float64 }
	worst := map[[2]string]health{}
	keySetsMu.Lock()
	for k := range keySets {
		if k.Dormant() {
			continue
		}
		fetchedAt, failures, _ := k.Health()
		age := math.Inf(1)
		if !fetchedAt.IsZero() {
			age = k.Now().Sub(fetchedAt).Seconds()
		}
		labels := [2]string{k.Source, strings.ToValidUTF8(k.Issuer, "?")} // a file or a variable may hold any bytes
		worst[labels] = health{max(age, worst[labels].age), max(float64(failures), worst[labels].failures)}
	}
	keySetsMu.Unlock()
	for labels, h := range worst {
		metrics <- prometheus.MustNewConstMetric(keySetAge, prometheus.GaugeValue, h.age, labels[:]...)
		metrics <- prometheus.MustNewConstMetric(keyFetchFailures, prometheus.CounterValue, h.failures, labels[:]...)
	}
}

// StoreOperation returns the metrics of one of a store's methods.
func StoreOperation(name string) (errors prometheus.Counter, latency prometheus.Observer) {
	return storeErrors.WithLabelValues(name), storeLatency.WithLabelValues(name)
}
