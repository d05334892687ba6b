package store

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/authgate/authgate/internal/base/observe"
)

type meteredStore struct {
	Store
	get, swap, scan operation
}

type operation struct {
	errors  prometheus.Counter
	latency prometheus.Observer
	log     *zap.Logger
	// sometimes keeps an outage from flooding the log.
	sometimes *rate.Sometimes
}

// Metered counts, times and logs the operations of s.
func Metered(s Store, log *zap.Logger) Store {
	sometimes := &rate.Sometimes{Interval: time.Minute}
	named := func(name string) operation {
		errors, latency := observe.StoreOperation(name)
		return operation{errors, latency, log, sometimes}
	}
	return &meteredStore{s, named("get"), named("swap"), named("scan")}
}

func (o operation) done(started time.Time, err error) {
	o.latency.Observe(time.Since(started).Seconds())
	if err != nil && !errors.Is(err, context.Canceled) {
		o.errors.Inc()
		o.sometimes.Do(func() { o.log.Warn("the store fails, so requests that need it get 503", zap.Error(err)) })
	}
}

func (s *meteredStore) Get(ctx context.Context, key string) ([]byte, error) {
	started := time.Now()
	value, err := s.Store.Get(ctx, key)
	s.get.done(started, err)
	return value, err
}

func (s *meteredStore) Swap(ctx context.Context, key string, old []byte, next Record) (bool, error) {
	started := time.Now()
	swapped, err := s.Store.Swap(ctx, key, old, next)
	s.swap.done(started, err)
	return swapped, err
}

func (s *meteredStore) Scan(ctx context.Context, within Range) (Page, error) {
	started := time.Now()
	page, err := s.Store.Scan(ctx, within)
	s.scan.done(started, err)
	return page, err
}
