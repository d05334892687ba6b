package sessions

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/store"
)

// Summary is what an operator sees of a session.
type Summary struct {
	ID         string    `json:"id"`
	App        string    `json:"app"`
	Grant      Kind      `json:"grant"`
	User       string    `json:"user,omitempty"`
	ClientUser string    `json:"client_user,omitempty"`
	Started    time.Time `json:"started"`
	Ends       time.Time `json:"ends"`
	Renewals   uint32    `json:"renewals"`
	// Suspended is set if the config lacks the app.
	Suspended bool `json:"suspended,omitempty"`
}

// Page is part of the list of live sessions. One before the last may be empty.
type Page struct {
	Sessions []Summary `json:"sessions"`
	// Damaged has a sentence for each record or part of the store that was skipped.
	Damaged []string `json:"damaged,omitempty"`
	// Next is the cursor of the next page, or empty after the last.
	Next string `json:"next,omitempty"`
}

// List returns the page at a cursor, which is empty for the first.
func (m *Manager) List(ctx context.Context, cursor string) (Page, error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	if err := m.state.CatchUp(ctx); err != nil {
		return Page{}, err
	}
	found, err := m.state.Store.Scan(ctx, store.Range{Prefix: sessionPrefix, Cursor: cursor, Limit: store.PageSize})
	if err != nil {
		return Page{}, err
	}
	page, now := Page{Sessions: []Summary{}, Damaged: found.Damage, Next: found.Next}, m.now()
	for _, entry := range found.Entries {
		rec, err := decode(entry.Key, entry.Value)
		if err != nil {
			page.Damaged = append(page.Damaged, fmt.Sprintf("the session %.64q is damaged: remove it with `caddy authgate revoke --session <id>`", strings.TrimPrefix(entry.Key, sessionPrefix)))
		} else if end, live := m.endOf(rec, now); live {
			started := time.UnixMicro(rec.Started).UTC().Truncate(time.Second)
			page.Sessions = append(page.Sessions, Summary{rec.ID, rec.App, rec.Grant, rec.User, rec.ClientUser, started, end.UTC(), rec.Generation, m.apps[rec.App] == nil})
		}
	}
	return page, nil
}

// endOf counts a suspended session as live.
func (m *Manager) endOf(rec *record, now time.Time) (end time.Time, live bool) {
	if m.apps[rec.App] == nil {
		return time.Unix(rec.Ends, 0), now.Unix() < rec.Ends && m.checkRevocations(&rec.facts) == nil
	}
	app, ended := m.checkLive(rec, now)
	if ended != nil {
		return end, false
	}
	return rec.end(app), true
}
