package admin

import (
	"context"
	"errors"
	"net/http"

	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/transfer"
)

// Erasure is the body of POST ErasePath: a source's user, or a damaged record.
type Erasure struct {
	User   string `json:"user,omitempty"`
	Source string `json:"source,omitempty"`
	Record string `json:"record,omitempty"`
}

// Erased is its answer.
type Erased struct {
	// What is "user" or "record".
	What         string `json:"erased"`
	Sessions     int    `json:"sessions"`
	ConnectUsers int    `json:"connect_users"`
	// Damaged has a sentence for each part of the store that may still hold the user.
	Damaged []string `json:"damaged,omitempty"`
	// Warning is as in Revoked.
	Warning string `json:"warning,omitempty"`
}

func (a *api) erase(w http.ResponseWriter, r *http.Request) (err error) {
	var done Erased
	ask, err := readRequest[Erasure](w, r)
	switch {
	case err != nil:
	case ask.Record != "" && ask == Erasure{Record: ask.Record}:
		done.What, err = "record", a.eraseRecord(r.Context(), ask.Record)
	case ask.User != "" && ask.Source != "" && ask.Record == "":
		var warning string
		done, warning, err = a.endUser(r.Context(), ask.Source, ask.User, true, keepAlive(w))
		done.What, done.Warning = "user", warning
	default:
		err = fail(http.StatusBadRequest, `send a JSON object with both "user" and "source", or with "record"`)
	}
	if err == nil {
		reply(w, http.StatusOK, done)
	}
	return err
}

// forget removes what is left of users whose sessions are gone.
func (done *Erased) forget(ctx context.Context, endings []ending, alive func()) error {
	for _, e := range endings {
		s := e.store.State
		if e.target.Issuers == nil {
			removed, damage, err := connect.Remove(ctx, s.Store, e.target.Source, e.target.User, alive)
			if done.ConnectUsers, done.Damaged = done.ConnectUsers+removed, append(done.Damaged, damage...); err != nil {
				return err
			}
		}
		if s.File != nil {
			if err := s.File.Scrub(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *api) eraseRecord(ctx context.Context, key string) error {
	err := fail(http.StatusNotFound, "no store has this record: give its key as the error or the log has it")
	removed := false
	for _, m := range a.stores {
		switch found, fault := transfer.RemoveDamaged(ctx, m.State.Store, key); {
		case errors.Is(fault, transfer.ErrSound):
			err = fail(http.StatusConflict, "this record is not damaged, so it stays: end what it stands for with `caddy authgate revoke`")
		case fault != nil:
			return fault
		case found:
			removed = true
			m.Events.Handled("removed a damaged record", 1)
		}
	}
	if removed {
		return nil
	}
	return err
}
