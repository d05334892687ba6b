package admin

import (
	"net/http"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/authgate/authgate/internal/store"
)

func (a *api) records(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	at := slices.IndexFunc(a.stores, func(m *Store) bool { return m.State.Location.ID() == query.Get("store") })
	if at < 0 {
		return fail(http.StatusNotFound, "the running server has another store than this config")
	}
	ctx, cancel := store.Bounded(r.Context())
	defer cancel()
	// At once, so that a distant Redis costs one round trip.
	var (
		reads  errgroup.Group
		mu     sync.Mutex
		values = map[string][]byte{}
	)
	for _, key := range query["key"] {
		reads.Go(func() error {
			value, err := a.stores[at].State.Store.Get(ctx, key)
			mu.Lock()
			defer mu.Unlock()
			values[key] = value
			return err
		})
	}
	if err := reads.Wait(); err != nil {
		return err
	}
	reply(w, http.StatusOK, values)
	return nil
}
