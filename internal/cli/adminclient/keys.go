package adminclient

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/cli/terminal"
)

// KeyListing says which API keys to list, and how.
type KeyListing struct {
	// UnusedFor is nil for all keys.
	UnusedFor *config.Duration
	// JSON prints one object per line instead of a table.
	JSON bool
}

// ListKeys prints one line for each hash, and to warn what makes the list doubtful.
func (c *Client) ListKeys(ctx context.Context, l KeyListing, w, warn io.Writer) error {
	var list admin.KeyList
	if err := call(ctx, c, http.MethodGet, admin.KeysPath, nil, &list); err != nil {
		return err
	}
	none, since := "No API keys.\n", list.CountedSince.Format(time.RFC3339)
	var warnings []string
	if l.UnusedFor != nil && len(list.Keys) > 0 {
		none = "No API key has been unused for that long.\n"
		from := list.Now.Add(-time.Duration(*l.UnusedFor))
		// A use may have been at any time in its minute, and a key in use must never look unused.
		list.Keys = slices.DeleteFunc(list.Keys, func(key admin.Key) bool { return key.LastUsed.Add(time.Minute).After(from) })
		if list.CountedSince.After(from) {
			warnings = append(warnings, "uses are known only since "+since+", which is less than --unused-for: a listed key may have been used before then")
		}
	}
	for _, file := range list.BrokenFiles {
		warnings = append(warnings, "the server cannot use "+terminal.Printable(file)+", so the keys that it had before are listed and still work: its log says what to correct")
	}
	out, remarks := bufio.NewWriterSize(w, 64<<10), w
	switch {
	case l.JSON:
		remarks = warn
		for _, key := range list.Keys {
			text, err := json.Marshal(key)
			if err != nil {
				return err
			}
			_, _ = out.WriteString(terminal.PrintableJSON(string(text)) + "\n") // Flush reports it
		}
	case len(list.Keys) == 0:
		_, _ = out.WriteString(none)
	default:
		writeKeyTable(out, list)
	}
	if err := out.Flush(); err != nil {
		return err
	}
	// These come last, where a long list does not scroll them away.
	if !list.Stored {
		_, _ = fmt.Fprintf(remarks, "Uses are counted since %s. Without a store, a restart forgets them.\n", since)
	}
	for _, warning := range warnings {
		_, _ = fmt.Fprintln(warn, "Warning:", warning)
	}
	return nil
}

// widestColumn keeps one key's many roles from widening every row.
const widestColumn = 64

func writeKeyTable(out *bufio.Writer, list admin.KeyList) {
	const note = 6
	rows := append(make([][note + 1]string, 0, 1+len(list.Keys)), [...]string{"NAME", "HASH", "STATE", "ROLES", "EXPIRES", "LAST USED", "NOTE"})
	for _, key := range list.Keys {
		rows = append(rows, [...]string{cell(key.Name), cell(key.Hash), stateOf(key, list.Now), rolesCell(key.Roles), timeCell(key.Expires), timeCell(key.LastUsed), cell(key.Note)})
	}
	var widths [note]int
	for _, row := range rows {
		for i, text := range row[:note] {
			if width := utf8.RuneCountInString(text); width <= widestColumn {
				widths[i] = max(widths[i], width)
			}
		}
	}
	spaces := strings.Repeat(" ", widestColumn+2)
	for _, row := range rows {
		for i, text := range row[:note] {
			_, _ = out.WriteString(text)
			_, _ = out.WriteString(spaces[:2+max(0, widths[i]-utf8.RuneCountInString(text))])
		}
		_, _ = out.WriteString(row[note] + "\n")
	}
}

func stateOf(key admin.Key, now time.Time) string {
	switch expired := !key.Expires.IsZero() && !now.Before(key.Expires); {
	case key.Retired && expired:
		return "retired,expired"
	case key.Retired:
		return "retired"
	case expired:
		return "expired"
	}
	return "active"
}

func rolesCell(roles []string) string {
	if len(roles) == 0 {
		return "-"
	}
	cells := make([]string, len(roles))
	for i, role := range roles {
		if cells[i] = cell(role); strings.Contains(role, ",") {
			cells[i] = strconv.Quote(role)
		}
	}
	return strings.Join(cells, ",")
}

func timeCell(moment time.Time) string {
	if moment.IsZero() {
		return "never"
	}
	return moment.Format(time.RFC3339)
}
