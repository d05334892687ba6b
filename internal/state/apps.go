package state

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/revocation"
	"github.com/authgate/authgate/internal/store"
)

// appsKey lists the apps that may have sessions.
const appsKey = "apps"

// appLedger notices when an app leaves the config, so that its sessions stay
// ended if the name comes back.
type appLedger struct {
	mu       sync.Mutex
	gateways int
	// running counts the gateways that have each app.
	running map[string]int
	// gone are the apps whose end is not stored yet.
	gone []string
	// unsettled is set while the store lacks a change; compared, once the
	// apps of the last run have been looked at.
	unsettled, compared bool
}

// Attach notes the apps of a gateway that starts.
func (s *State) Attach(apps []string) {
	s.changeApps(func(l *appLedger) {
		if l.running == nil {
			l.running = map[string]int{}
		}
		l.gateways++
		for _, app := range apps {
			l.running[app]++
		}
	})
}

// Detach notes that a gateway stops. Its apps have been removed if other
// gateways go on without them, or if it was replaced by a config without any.
func (s *State) Detach(apps []string, replaced bool) {
	s.changeApps(func(l *appLedger) {
		if l.gateways--; l.gateways == 0 && !replaced {
			return
		}
		for _, app := range apps {
			if l.running[app]--; l.running[app] == 0 {
				delete(l.running, app)
				l.gone = append(l.gone, app)
				// The name may come back before the store can be written.
				s.Revocations.RevokeInMemory(revocation.Subject{Source: app})
			}
		}
	})
}

func (s *State) changeApps(change func(*appLedger)) {
	s.apps.mu.Lock()
	change(&s.apps)
	s.apps.unsettled = true
	s.apps.mu.Unlock()
	if s.settleApps(context.Background()) != nil {
		s.markStale() // the follower tries again
	}
}

func (s *State) settleApps(ctx context.Context) error {
	l := &s.apps
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.unsettled {
		return nil
	}
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	err := store.Update(ctx, s.Store, appsKey, func(old []byte) (store.Record, error) {
		var stored []string
		if old != nil {
			if err := json.Unmarshal(old, &stored); err != nil {
				return store.Record{}, err
			}
		}
		gone := slices.Clone(l.gone)
		if !l.compared {
			gone = append(gone, slices.DeleteFunc(slices.Clone(stored), func(app string) bool { return l.running[app] > 0 })...)
		}
		for _, app := range gone {
			if err := s.Revocations.Revoke(ctx, revocation.Subject{Source: app}, time.Time{}); err != nil {
				return store.Record{}, err
			}
			s.log.Info("an app has left the config, so its sessions have ended", zap.String("app", app))
		}
		stored = slices.DeleteFunc(stored, func(app string) bool { return slices.Contains(gone, app) })
		stored = slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(stored, maps.Keys(l.running)))))
		if len(stored) == 0 {
			return store.Record{}, nil
		}
		value, err := json.Marshal(stored)
		return store.Record{Value: value}, err
	})
	if err == nil {
		l.gone, l.unsettled, l.compared = nil, false, true
	}
	return err
}
