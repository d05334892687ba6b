package load

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// method is how two contestants are compared.
type method int

const (
	// together runs both at once on one core, so the machine's changes of speed
	// hit both alike, and counts requests per second of each one's CPU time.
	together method = iota
	// alone gives each the core for half a round, and counts by the clock. It is
	// noisier, but sees latency, waiting, and work that another process does.
	alone
)

// pair is the subject's measurement and the baseline's.
type pair [2]measurement

func roundSpan() time.Duration { return time.Duration(*seconds) * time.Second }

func (how method) rate(m measurement) float64 {
	if how == alone {
		return m.perWall
	}
	return m.perCPU
}

func (how method) play(b *testing.B, label string, rounds int, sides ...contestant) []pair {
	progress("%s", label)
	played := make([]pair, rounds)
	for round := range played {
		renew(sides...)
		p := &played[round]
		if how == together {
			*p = pair(window(roundSpan(), sides...))
		} else {
			for _, side := range [...]int{round % 2, 1 - round%2} {
				p[side] = window(roundSpan()/2, sides[side])[0]
			}
		}
		progress("  round %d of %d: %.3f, %6.0f/s beside %6.0f/s; %.1f%% not in the cache",
			round+1, rounds, how.rate(p[0])/how.rate(p[1]), how.rate(p[0]), how.rate(p[1]), 100*p[0].uncached)
	}
	b.ReportMetric(0, "ns/op")
	return played
}

// compare adds a row to the table.
func (how method) compare(b *testing.B, label string, subject, baseline contestant) {
	how.compareIn(b, label, *rounds, subject, baseline)
}

func (how method) compareIn(b *testing.B, label string, rounds int, subject, baseline contestant) []pair {
	played := how.play(b, label, rounds, subject, baseline)
	ratios := each(played, func(p pair) float64 { return how.rate(p[0]) / how.rate(p[1]) })
	row := result{label: label, how: how, low: slices.Min(ratios), ratio: median(ratios), high: slices.Max(ratios)}
	for side := range row.rates {
		row.rates[side] = median(each(played, func(p pair) float64 { return how.rate(p[side]) }))
	}
	results = append(results, row)
	b.ReportMetric(row.ratio, "ratio")
	if *profiles != "" {
		writeProfile(b, subject)
	}
	return played
}

// compareLatency adds a row to the table of latencies.
func compareLatency(b *testing.B, label string, subject, baseline contestant) {
	played, row := alone.play(b, label, *rounds, subject, baseline), latency{label: label}
	for side := range row.p50 {
		row.p50[side] = median(each(played, func(p pair) float64 { return p[side].p50.Seconds() * 1e3 }))
		row.p99[side] = median(each(played, func(p pair) float64 { return p[side].p99.Seconds() * 1e3 }))
	}
	latencies = append(latencies, row)
	b.ReportMetric(row.p50[0], "ms/p50")
	b.ReportMetric(row.p99[0], "ms/p99")
}

// writeProfile has the gateway go on alone, without another reload.
func writeProfile(b *testing.B, c contestant) {
	span := 10
	if c.unseen {
		renew(c)
		span = max(1, *seconds/2) // its tokens last for a round on half a core
	}
	e := c.enter()
	profile := c.server.fromAdmin(fmt.Sprint("/debug/pprof/profile?seconds=", span))
	e.run.finish(false)
	if e.flooding != nil {
		e.flooding.stop()
	}
	folder := fromRoot(*profiles)
	must(b, os.MkdirAll(folder, 0o755))
	must(b, os.WriteFile(filepath.Join(folder, strings.ReplaceAll(b.Name(), "/", "-")+".prof"), profile, 0o644))
}

func each(played []pair, value func(pair) float64) []float64 {
	values := make([]float64, len(played))
	for i, p := range played {
		values[i] = value(p)
	}
	return values
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
