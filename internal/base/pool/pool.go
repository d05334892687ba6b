// Package pool owns sharing between gateways. While a reload's old and new
// config overlap, both hold the same value, so it stays open.
package pool

import (
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Pool keeps one value per key for as long as anyone holds it.
type Pool[K comparable, V io.Closer] struct {
	mu      sync.Mutex
	entries map[K]*entry[V]
}

type entry[V any] struct {
	value   V
	holders []*zapcore.Core
	newest  atomic.Pointer[zapcore.Core]
}

// Acquire returns the value for key, from open if nobody holds one. The value
// logs through its newest holder, since a config's logs close with it.
func (p *Pool[K, V]) Acquire(key K, log *zap.Logger, open func(*zap.Logger) (V, error)) (value V, release func() error, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	holder := new(log.Core())
	e, held := p.entries[key]
	if !held {
		e = new(entry[V])
	}
	e.newest.Store(holder)
	if !held {
		if e.value, err = open(zap.New(relay{target: &e.newest}).Named(log.Name())); err != nil {
			return value, nil, err
		}
		if p.entries == nil {
			p.entries = map[K]*entry[V]{}
		}
		p.entries[key] = e
	}
	e.holders = append(e.holders, holder)
	return e.value, sync.OnceValue(func() error { return p.release(key, holder) }), nil
}

// Held lists the values that someone holds, in no order.
func (p *Pool[K, V]) Held() (values []V) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.entries {
		values = append(values, e.value)
	}
	return values
}

func (p *Pool[K, V]) release(key K, holder *zapcore.Core) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[key]
	if e.holders = slices.DeleteFunc(e.holders, func(other *zapcore.Core) bool { return other == holder }); len(e.holders) > 0 {
		e.newest.Store(e.holders[len(e.holders)-1])
		return nil
	}
	delete(p.entries, key)
	return e.value.Close()
}
