package check

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/authgate/authgate/internal/cli/terminal"
)

// Report is the answer.
type Report struct {
	Sites    []Site    `json:"sites"`
	Findings []Finding `json:"findings"`
	// Unchecked lists what the config alone does not tell.
	Unchecked []string `json:"unchecked,omitempty"`
}

// Site is one site's paths, from the most specific on.
type Site struct {
	Name  string `json:"site"`
	Paths []Path `json:"paths"`
}

// Path says where the requests for one path go.
type Path struct {
	// Path is as a client writes it, after a method if that matters.
	Path string `json:"path"`
	// When is what else must hold for the request.
	When string `json:"when,omitempty"`
	To   string `json:"to"`
	// As is the path after Caddy's rewrites, if that is another.
	As  string `json:"as,omitempty"`
	Who string `json:"who"`
}

// Finding is something that looks guarded and is not.
type Finding struct {
	Code  string `json:"code"`
	Site  string `json:"site"`
	Cause string `json:"cause"`
	Fix   string `json:"fix"`
	// Lines are the Caddyfile lines that Fix speaks of.
	Lines []string `json:"lines"`
}

// Text shows the sites, then the findings.
func (r *Report) Text() string {
	var out strings.Builder
	say := func(format string, args ...any) {
		out.WriteString(terminal.Printable(fmt.Sprintf(format, args...)) + "\n")
	}
	for _, site := range r.Sites {
		say("%s", site.Name)
		table := tabwriter.NewWriter(&out, 0, 0, 3, ' ', 0)
		for _, p := range site.Paths {
			if p.When != "" {
				p.Path += " (" + p.When + ")"
			}
			if p.As != "" {
				p.To += ", as " + p.As
			}
			_, _ = fmt.Fprintf(table, "  %s\t%s\t%s\n", terminal.Printable(p.Path), terminal.Printable(p.To), terminal.Printable(p.Who)) // a Builder does not fail
		}
		_ = table.Flush()
		say("")
	}
	for _, f := range r.Findings {
		say("Finding: %s, in %s", f.Code, f.Site)
		say("Cause:   %s", f.Cause)
		say("Fix:     %s", f.Fix)
		for _, line := range f.Lines {
			say("           %s", strings.ReplaceAll(line, "\t", "    "))
		}
		say("")
	}
	for _, text := range r.Unchecked {
		say("Not checked: %s", text)
	}
	switch len(r.Findings) {
	case 0:
		say("No findings.")
	case 1:
		say("1 finding.")
	default:
		say("%d findings.", len(r.Findings))
	}
	return out.String()
}
