package explain

import (
	"fmt"
	"strings"

	"github.com/authgate/authgate/internal/admin"
)

// Report is the answer. Behind several gateways, the verdict is the last
// refusal on the request's way, if there is one.
type Report struct {
	// Request has no query, which may hold a credential.
	Request string   `json:"request"`
	Allowed bool     `json:"allowed"`
	Route   string   `json:"route"`
	Source  string   `json:"source,omitempty"`
	Steps   []string `json:"steps"`

	Status   int    `json:"status,omitempty"`
	Code     string `json:"code,omitempty"`
	Cause    string `json:"cause,omitempty"`
	Fix      string `json:"fix,omitempty"`
	Reported bool   `json:"reported,omitempty"`

	Unchecked []string `json:"unchecked,omitempty"`
	// Logged is what the gateway warned of, such as why it has no keys.
	Logged []string `json:"logged,omitempty"`
}

// Escaped returns a copy that a terminal can show, as text or as JSON.
func (r Report) Escaped() Report {
	for _, text := range []*string{&r.Request, &r.Route, &r.Source, &r.Cause, &r.Fix} {
		*text = admin.Printable(*text)
	}
	for _, list := range []*[]string{&r.Steps, &r.Unchecked, &r.Logged} {
		escaped := make([]string, len(*list))
		for i, text := range *list {
			escaped[i] = admin.Printable(text)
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
