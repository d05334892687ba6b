package sessions

import (
	"context"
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
}

// List returns the live sessions among about limit records, and the cursor of
// the next page, as store.Store's Scan does.
func (m *Manager) List(ctx context.Context, cursor string, limit int) (live []Summary, next string, err error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	if err := m.State.CatchUp(ctx); err != nil {
		return nil, "", err
	}
	values, next, err := m.State.Store.Scan(ctx, sessionPrefix, cursor, limit)
	if err != nil {
		return nil, "", err
	}
	now := m.Now()
	for _, value := range values {
		rec, err := decode(value)
		if err != nil {
			return nil, "", err
		}
		if app, ended := m.checkLive(rec, now); ended == nil {
			started := time.UnixMicro(rec.Started).UTC().Truncate(time.Second)
			live = append(live, Summary{rec.ID, rec.App, rec.Grant, rec.User, rec.ClientUser, started, rec.end(app).UTC(), rec.Generation})
		}
	}
	return live, next, nil
}
