package load

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"
)

// contestant is one side of a comparison.
type contestant struct {
	server *server
	// calls are those that it must know before a run.
	calls []call
	run   func(seconds int) measurement
}

// open is a server that checks nothing.
func open(s *server, calls []call) contestant {
	return contestant{server: s, run: loadOf(s, calls).run}
}

// guarded first has the server refuse the bad bearers.
func guarded(s *server, calls []call, bad ...string) contestant {
	for _, bearer := range bad {
		s.expectAll(http.StatusUnauthorized, []call{{calls[0].path, bearer}})
	}
	return contestant{s, calls, loadOf(s, calls).run}
}

// result is a row of the table.
type result struct {
	label string
	// target is 0 where there is none.
	target            float64
	low, ratio, high  float64
	subject, baseline measurement
}

var results []result

// roundsPerProcess evens out the luck of where a process's memory lies, which
// can be worth a fifth of its rate.
const roundsPerProcess = 3

func renew(sides [2]contestant) {
	sides[0].server.start()
	if sides[1].server != sides[0].server {
		sides[1].server.start()
	}
	for _, c := range sides {
		c.server.expectAll(http.StatusOK, c.calls)
		c.run(1)
	}
}

// compare takes the ratio within each round, so that drift hits both sides alike.
func compare(b *testing.B, label string, target float64, subject, baseline contestant) {
	progress("%s", label)
	sides := [2]contestant{subject, baseline}
	var (
		runs   [2][]measurement
		ratios []float64
	)
	for round := range *rounds {
		if round%roundsPerProcess == 0 {
			renew(sides)
		}
		var m [2]measurement
		for _, side := range [...]int{round % 2, 1 - round%2} {
			m[side] = sides[side].run(1)
		}
		runs[0], runs[1], ratios = append(runs[0], m[0]), append(runs[1], m[1]), append(ratios, m[0].rate/m[1].rate)
		progress("  round %2d of %d: %6.0f/s beside %6.0f/s", round+1, *rounds, m[0].rate, m[1].rate)
	}
	r := result{label, target, quantile(ratios, 0.25), quantile(ratios, 0.5), quantile(ratios, 0.75), medians(runs[0]), medians(runs[1])}
	results = append(results, r)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(r.ratio, "ratio")
	if *profiles != "" {
		writeProfile(b, subject)
	}
}

func writeProfile(b *testing.B, c contestant) {
	const seconds = 10
	folder, written := fromRoot(*profiles), make(chan error)
	must(b, os.MkdirAll(folder, 0o755))
	go func() {
		written <- c.server.profile(seconds, filepath.Join(folder, strings.ReplaceAll(b.Name(), "/", "-")+".prof"))
	}()
	for range seconds {
		c.run(1)
	}
	must(b, <-written)
}

func quantile[T cmp.Ordered](values []T, at float64) T {
	return slices.Sorted(slices.Values(values))[int(at*float64(len(values)-1)+0.5)]
}

func medians(runs []measurement) measurement {
	var (
		rates      []float64
		p50s, p99s []time.Duration
	)
	for _, m := range runs {
		rates, p50s, p99s = append(rates, m.rate), append(p50s, m.p50), append(p99s, m.p99)
	}
	return measurement{rate: quantile(rates, 0.5), p50: quantile(p50s, 0.5), p99: quantile(p99s, 0.5)}
}

func printTable(out io.Writer, rows []result) {
	table := tabwriter.NewWriter(out, 0, 0, 1, ' ', 0)
	_, _ = fmt.Fprintln(table, "\n| Work\t| Ratio\t| Quartiles\t| Target\t| Per second\t| p50, ms\t| p99, ms\t|\n|---\t|---\t|---\t|---\t|---\t|---\t|---\t|")
	for _, r := range rows {
		target := ""
		if r.target > 0 {
			target = fmt.Sprintf("%.2f", r.target)
		}
		if r.ratio < r.target {
			target += ", missed"
		}
		_, _ = fmt.Fprintf(table, "| %s\t| %.2f\t| %.2f–%.2f\t| %s\t| %.0f / %.0f\t| %.2f / %.2f\t| %.1f / %.1f\t|\n",
			r.label, r.ratio, r.low, r.high, target, r.subject.rate, r.baseline.rate,
			r.subject.p50.Seconds()*1e3, r.baseline.p50.Seconds()*1e3, r.subject.p99.Seconds()*1e3, r.baseline.p99.Seconds()*1e3)
	}
	_ = table.Flush()
}
