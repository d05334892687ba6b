package load

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// result is a row of the table of rates. Pairs have the subject first.
type result struct {
	label            string
	how              method
	low, ratio, high float64
	rates            [2]float64
}

// latency is a row of the table of latencies, in ms.
type latency struct {
	label    string
	p50, p99 [2]float64
}

var (
	results   []result
	latencies []latency
	notes     []string
)

// note keeps a figure that fits in no table.
func note(format string, values ...any) { notes = append(notes, fmt.Sprintf(format, values...)) }

const aloneMark = "†"

func (r result) title() string {
	if r.how == alone {
		return r.label + " " + aloneMark
	}
	return r.label
}

func printReport(out io.Writer) {
	var rates, times []string
	for _, r := range results {
		rates = append(rates, fmt.Sprintf("%s\t%.2f\t%.2f–%.2f\t%.0f / %.0f", r.title(), r.ratio, r.low, r.high, r.rates[0], r.rates[1]))
	}
	for _, l := range latencies {
		times = append(times, fmt.Sprintf("%s\t%.2f / %.2f\t%.1f / %.1f", l.label, l.p50[0], l.p50[1], l.p99[0], l.p99[1]))
	}
	printTable(out, "Work\tRatio\tLowest–highest\tPer second", rates)
	if len(rates) > 0 {
		_, _ = fmt.Fprintf(out, "\nSeconds are of each server's own CPU time. %s Run alone, and timed by the clock.\n", aloneMark)
	}
	printTable(out, "Work, run alone\tp50, ms\tp99, ms", times)
	if len(notes) > 0 {
		_, _ = fmt.Fprintf(out, "\n- %s\n", strings.Join(notes, "\n- "))
	}
}

// printTable turns rows with tabs into Markdown.
func printTable(out io.Writer, head string, rows []string) {
	if len(rows) == 0 {
		return
	}
	table := tabwriter.NewWriter(out, 0, 0, 1, ' ', 0)
	_, _ = fmt.Fprintln(table)
	for _, row := range append([]string{head, "---" + strings.Repeat("\t---", strings.Count(head, "\t"))}, rows...) {
		_, _ = fmt.Fprintf(table, "| %s\t|\n", strings.ReplaceAll(row, "\t", "\t| "))
	}
	_ = table.Flush()
}
