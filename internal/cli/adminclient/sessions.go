package adminclient

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/cli/terminal"
	"github.com/authgate/authgate/internal/issue/sessions"
)

// Listing says which sessions to list, and how.
type Listing struct {
	App, User string
	// JSON prints one object per line instead of a table.
	JSON bool
}

// The widths are fixed, since a row goes out before the next page is known.
const rowFormat = "%-32s  %-12s  %-18s  %-20s  %-20s  %-24s  %s\n"

// ListSessions prints the live sessions. It holds one page at a time, and
// reports damage to warn as it goes.
func (c *Client) ListSessions(ctx context.Context, l Listing, w, warn io.Writer) error {
	out, empty := bufio.NewWriter(w), true
	query := url.Values{"app": {l.App}, "user": {l.User}}
	for {
		var page sessions.Page
		if err := call(ctx, c, http.MethodGet, admin.SessionsPath+"?"+query.Encode(), nil, &page); err != nil {
			return err
		}
		ReportDamage(warn, page.Damaged)
		for _, s := range page.Sessions {
			line, err := l.line(s)
			if err != nil {
				return err
			}
			if empty && !l.JSON {
				line = fmt.Sprintf(rowFormat, "SESSION", "APP", "GRANT", "STARTED", "ENDS", "USER", "CLIENT USER") + line
			}
			empty = false
			_, _ = out.WriteString(line) // Flush reports it
		}
		if page.Next == "" && empty && !l.JSON {
			_, _ = out.WriteString("No live sessions.\n")
		}
		if err := out.Flush(); err != nil || page.Next == "" {
			return err
		}
		query.Set("cursor", page.Next)
	}
}

// ReportDamage prints what a command had to skip.
func ReportDamage(w io.Writer, damaged []string) {
	for _, sentence := range damaged {
		_, _ = fmt.Fprintln(w, "Skipped:", terminal.Printable(sentence))
	}
}

func (l Listing) line(s sessions.Summary) (string, error) {
	if l.JSON {
		text, err := json.Marshal(s)
		return terminal.PrintableJSON(string(text)) + "\n", err
	}
	ends := s.Ends.Format(time.RFC3339)
	if s.Suspended {
		ends = "suspended"
	}
	return fmt.Sprintf(rowFormat, cell(s.ID), cell(s.App), cell(string(s.Grant)), s.Started.Format(time.RFC3339), ends, cell(s.User), cell(s.ClientUser)), nil
}

// cell quotes text that could act on a terminal, or pass for other cells.
func cell(text string) string {
	if text == "" {
		return "-"
	}
	if quoted := strconv.Quote(text); text == "-" || strings.Contains(text, " ") || len(quoted) != len(text)+2 {
		return quoted
	}
	return text
}
