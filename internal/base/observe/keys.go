package observe

import (
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
)

var (
	keysFileBroken = prometheus.NewDesc("authgate_keys_file_broken",
		"1 while a keys file cannot be applied as it is written. Keys that were removed from it may still work.", []string{"file"}, nil)
	keysExpiring = prometheus.NewDesc("authgate_keys_expiring",
		"API keys that expire within a week, by the gateway's keys file.", []string{"file"}, nil)

	trackedMu   sync.Mutex
	trackedKeys = map[*keysOfGateway]bool{}
)

type keysOfGateway struct {
	file   string
	health func() (broken bool, expiring int)
}

// TrackKeys adds a gateway's API keys to the metrics. file may be empty.
func TrackKeys(file string, health func() (broken bool, expiring int)) (untrack func()) {
	keys := &keysOfGateway{strings.ToValidUTF8(file, "?"), health}
	trackedMu.Lock()
	defer trackedMu.Unlock()
	trackedKeys[keys] = true
	return func() {
		trackedMu.Lock()
		defer trackedMu.Unlock()
		delete(trackedKeys, keys)
	}
}

// collectKeys reports the worst of the gateways that have the same file.
func collectKeys(metrics chan<- prometheus.Metric) {
	broken, expiring := map[string]float64{}, map[string]int{}
	trackedMu.Lock()
	for keys := range trackedKeys {
		isBroken, count := keys.health()
		if expiring[keys.file] = max(expiring[keys.file], count); isBroken {
			broken[keys.file] = 1
		}
	}
	trackedMu.Unlock()
	for file, count := range expiring {
		metrics <- prometheus.MustNewConstMetric(keysExpiring, prometheus.GaugeValue, float64(count), file)
		if file != "" {
			metrics <- prometheus.MustNewConstMetric(keysFileBroken, prometheus.GaugeValue, broken[file], file)
		}
	}
}
