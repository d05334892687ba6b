package transfer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/verify/lastuse"
)

// Outcome counts what became of an import's records.
type Outcome struct {
	// Added records were missing or older here.
	Added int `json:"added"`
	// Skipped records have expired or been revoked, or are as new here.
	Skipped int `json:"skipped"`
	// Conflicts are connect users who have another human_id here, which they keep.
	Conflicts int `json:"conflicts"`
	Damaged   int `json:"damaged"`
}

// Add sums outcomes.
func (o *Outcome) Add(more Outcome) {
	o.Added, o.Skipped, o.Conflicts, o.Damaged = o.Added+more.Added, o.Skipped+more.Skipped, o.Conflicts+more.Conflicts, o.Damaged+more.Damaged
}

var (
	added    = Outcome{Added: 1}
	skipped  = Outcome{Skipped: 1}
	conflict = Outcome{Conflicts: 1}
	damaged  = Outcome{Damaged: 1}
)

// oldLedger is where version 0.1.0 lists apps. A node of that version ends the
// sessions of each listed app that it lacks, so the record is not imported.
const oldLedger = "apps"

// Target is the store that an import adds to.
type Target struct {
	State    *state.State
	Sessions *sessions.Manager
	Now      time.Time
}

// Import adds records to a store. It never undoes a revocation or a renewal.
func Import(ctx context.Context, m Target, entries []store.Entry) (total Outcome, err error) {
	var mu sync.Mutex
	add := func(ctx context.Context, e store.Entry) error {
		outcome, err := importOne(ctx, m, e)
		mu.Lock()
		defer mu.Unlock()
		total.Add(outcome)
		return err
	}
	others := slices.DeleteFunc(slices.Clone(entries), isRevocation)
	if err := store.Together(ctx, slices.DeleteFunc(entries, func(e store.Entry) bool { return !isRevocation(e) }), add); err != nil {
		return total, err
	}
	if err := m.State.CatchUp(ctx); err != nil {
		return total, err
	}
	for page := range slices.Chunk(others, store.PageSize) {
		if err := store.Together(ctx, page, add); err != nil {
			return total, err
		}
	}
	return total, nil
}

func isRevocation(e store.Entry) bool { return revocation.Owns(e.Key) }

func importOne(ctx context.Context, m Target, e store.Entry) (outcome Outcome, err error) {
	switch {
	case isRevocation(e):
		changed, err := m.State.Revocations.Import(ctx, e)
		if changed {
			return added, err
		}
		return skipped, err
	case e.Key == oldLedger, !e.Expires.IsZero() && !m.Now.Before(e.Expires):
		return skipped, nil
	case lastuse.Owns(e.Key):
		switch changed, err := lastuse.Import(ctx, m.State.Store, e); {
		case store.IsDamaged(err):
			return damaged, nil
		case !changed:
			return skipped, err
		default:
			return added, err
		}
	}
	// Most records are new here, so the first try does not read.
	err = store.UpdateFrom(ctx, m.State.Store, e.Key, nil, func(here []byte) (store.Record, error) {
		if outcome = judge(m, e, here); outcome != added {
			return store.Record{Value: here}, nil
		}
		return e.Record, nil
	})
	if store.IsDamaged(err) {
		return damaged, nil
	}
	return outcome, err
}

func judge(m Target, e store.Entry, here []byte) Outcome {
	takes := here == nil
	switch app := connect.AppOf(e.Key); {
	case isDamaged(e) && (sessions.Owns(e.Key) || app != ""):
		return damaged
	case sessions.Owns(e.Key):
		takes = m.Sessions.Supersedes(e, here)
	case app != "":
		theirs, _ := connect.Read(e.Value)
		ours, readable := connect.Read(here)
		if readable && ours.HumanID != theirs.HumanID {
			return conflict
		}
		takes = (!readable || theirs.Connected && !ours.Connected) && !m.State.Revocations.IsErased(app, theirs.HumanID)
	}
	if takes {
		return added
	}
	return skipped
}
