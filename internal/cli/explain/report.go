package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/cli/terminal"
)

// Verdict is one gateway's decision. Text from a token or a request is quoted.
type Verdict struct {
	// Allowed is set if the request would reach the upstream unrefused, or be
	// answered as a preflight or with a resource's metadata.
	Allowed bool `json:"allowed"`
	// Answered is set for a preflight or an endpoint that the gateway serves itself.
	Answered bool   `json:"-"`
	Route    string `json:"route"`
	// Source is that of a verified credential.
	Source string `json:"source,omitempty"`
	// Steps are those that the request got through.
	Steps []string `json:"steps"`

	// The next four describe a refusal. With Reported, report_only would let
	// the request through all the same.
	Status   int    `json:"status,omitempty"`
	Code     string `json:"code,omitempty"`
	Cause    string `json:"cause,omitempty"`
	Fix      string `json:"fix,omitempty"`
	Reported bool   `json:"reported,omitempty"`

	// Unchecked lists what only the running server, or a real client, can tell.
	Unchecked []string `json:"unchecked,omitempty"`
}

// GoesOn reports whether the next handler would get the request.
func (v Verdict) GoesOn() bool { return (v.Allowed || v.Reported) && !v.Answered }

// Report is the answer. Behind several gateways, the verdict is the last
// refusal on the request's way, if there is one.
type Report struct {
	// Request has no query, which may hold a credential.
	Request string `json:"request"`
	Verdict
	// Logged is what the gateway warned of, such as why it has no keys.
	Logged []string `json:"logged,omitempty"`

	judged bool
}

// add takes in the verdict of the next gateway on the request's way.
func (r *Report) add(next Verdict) {
	if r.Reported {
		r.Steps = append(r.Steps, "report_only waives "+r.Code+", and the request goes on to another gateway")
	} else if r.judged {
		r.Steps = append(r.Steps, "the request goes on to another gateway")
	}
	steps, unchecked := slices.Concat(r.Steps, next.Steps), slices.Concat(r.Unchecked, next.Unchecked)
	// A waived refusal stays the verdict until another takes its place.
	if !r.Reported || !next.Allowed {
		r.Verdict = next
	}
	r.Steps, r.Unchecked, r.judged = steps, unchecked, true
}

// Escaped returns a copy that a terminal can show, as text or as JSON.
func (r Report) Escaped() Report {
	for _, text := range []*string{&r.Request, &r.Route, &r.Source, &r.Cause, &r.Fix} {
		*text = terminal.Printable(*text)
	}
	for _, list := range []*[]string{&r.Steps, &r.Unchecked, &r.Logged} {
		escaped := make([]string, len(*list))
		for i, text := range *list {
			escaped[i] = terminal.Printable(text)
		}
		*list = escaped
	}
	return r
}

// Text shows the steps, then the verdict.
func (r Report) Text() string {
	lines := []string{r.Request}
	for i, step := range r.Steps {
		lines = append(lines, fmt.Sprintf("  %d. %s", i+1, step))
	}
	switch lines = append(lines, ""); {
	case r.Allowed:
		lines = append(lines, "Allowed.")
	case r.Code == "":
		lines = append(lines, "No verdict.")
	default:
		lines = append(lines, fmt.Sprintf("Refused: %d %s", r.Status, r.Code), "Cause:   "+r.Cause, "Fix:     "+r.Fix)
	}
	if r.Reported {
		lines = append(lines, "For now, report_only lets the request through without an identity.")
	}
	for _, text := range r.Unchecked {
		lines = append(lines, "Not checked: "+text)
	}
	for _, text := range r.Logged {
		lines = append(lines, "Logged: "+text)
	}
	return strings.Join(lines, "\n") + "\n"
}
