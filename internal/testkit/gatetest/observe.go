package gatetest

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/authgate/authgate/authz"
)

// Metrics maps "name label=value ..." to a value, or to a histogram's count.
// They belong to the process, so tests that read them are not parallel.
func Metrics(t testing.TB) map[string]float64 {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(authz.Metrics())
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			series := []string{strings.TrimPrefix(family.GetName(), "authgate_")}
			for _, label := range m.GetLabel() {
				series = append(series, label.GetName()+"="+label.GetValue())
			}
			all[strings.Join(series, " ")] = m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	return all
}

// RequestSeries names a series of requests_total, as [Metrics] does.
func RequestSeries(route, method, source, result string) string {
	return fmt.Sprintf("requests_total method=%s result=%s route=%s source=%s", method, result, route, source)
}

// WantCounted expects a series to grow by so much. If it counts requests, no
// other such series may grow.
func WantCounted(t *testing.T, series string, want float64, act func()) {
	t.Helper()
	before := Metrics(t)
	act()
	grown := Metrics(t)
	for name := range grown {
		grown[name] -= before[name]
	}
	name, _, _ := strings.Cut(series, " ")
	maps.DeleteFunc(grown, func(other string, by float64) bool { return by == 0 || !strings.HasPrefix(other, name) })
	if grown[series] != want || name == "requests_total" && len(grown) != 1 {
		t.Errorf("want %s to grow by %v, got %v", series, want, grown)
	}
}

// WantLogged expects exactly one line with this message, and these among its fields.
func (g *Gate) WantLogged(message string, want Fields) {
	g.T.Helper()
	lines := g.Logs.FilterMessage(message).All()
	if len(lines) != 1 {
		g.T.Fatalf("%d lines say %q in %v", len(lines), message, g.Logs.All())
	}
	got := Fields(lines[0].ContextMap()).With(Fields{"logger": lines[0].LoggerName})
	for name, value := range want {
		if got[name] != value {
			g.T.Errorf("%s: %s is %v, want %v", message, name, got[name], value)
		}
	}
}

// WantMessages expects so many messages with this text.
func (g *Gate) WantMessages(times int, text string) {
	g.T.Helper()
	if got := g.Logs.FilterMessageSnippet(text).Len(); got != times {
		g.T.Errorf("%q is logged %d times, want %d", text, got, times)
	}
}
