package adminclient

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/store"
)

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
	body, err := v.Fetch(admin.RecordsPath + "?" + url.Values{"store": {v.StoreID}, "key": keys}.Encode())
	if f, ok := errors.AsType[serverError](err); ok && f.status == http.StatusServiceUnavailable {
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
