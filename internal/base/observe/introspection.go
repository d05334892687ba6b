package observe

import "github.com/prometheus/client_golang/prometheus"

var (
	introspections = counter("introspections_total", "Opaque tokens that a provider was to be asked about.", "source", "result")

	introspectionLatency = prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "authgate_introspection_duration_seconds", Help: "Time that calls to a provider take.", Buckets: prometheus.ExponentialBuckets(0.004, 3, 7),
	}, []string{"source"})
)

// Introspections are the metrics of one jwt block's calls.
type Introspections struct {
	Active, Inactive, Failed, Overloaded prometheus.Counter
	Latency                              prometheus.Observer
}

// IntrospectionsOf makes the series at once, so that the first failure shows as an increase.
func IntrospectionsOf(source string) Introspections {
	of := func(result string) prometheus.Counter { return introspections.WithLabelValues(source, result) }
	return Introspections{of("active"), of("inactive"), of("failed"), of("overloaded"), introspectionLatency.WithLabelValues(source)}
}
