package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/authgate/authgate/internal/sessions"
	"github.com/authgate/authgate/internal/store"
)

func (a *api) records(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	at := slices.IndexFunc(a.stores, func(m *sessions.Manager) bool { return m.State.Location.ID() == query.Get("store") })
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

// View is a running server's store, read through its admin API.
type View struct {
	store.ReadOnly
	// Fetch returns the body of a successful GET.
	Fetch func(uri string) ([]byte, error)
	// StoreID is that of the store's state.Location.
	StoreID string

	values map[string][]byte
}

// ErrStoreFails is a View's error when the server has the store and cannot read it.
var ErrStoreFails = errors.New("the running server cannot read it either, and its log says why")

// Prefetch reads several records in one request.
func (v *View) Prefetch(keys ...string) error {
	body, err := v.Fetch(recordsPath + "?" + url.Values{"store": {v.StoreID}, "key": keys}.Encode())
	if f, ok := errors.AsType[failure](err); ok && f.status == http.StatusServiceUnavailable {
		return ErrStoreFails
	}
	if err != nil {
		return err
	}
	return json.Unmarshal(body, &v.values) // adds to the map
}

// Get implements store.Store.
func (v *View) Get(_ context.Context, key string) (value []byte, err error) {
	if _, fetched := v.values[key]; !fetched {
		err = v.Prefetch(key)
	}
	return v.values[key], err
}
