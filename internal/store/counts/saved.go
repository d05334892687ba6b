package counts

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/authgate/authgate/internal/base/upkeep"
	"github.com/authgate/authgate/internal/store"
)

const (
	prefix = "count/"
	// maxHeld is how many levels stay in memory once they are saved.
	maxHeld = 100_000
)

// Owns reports whether a record is this package's.
func Owns(key string) bool { return strings.HasPrefix(key, prefix) }

// Saved counts in memory, and writes behind to a store that no other process uses.
type Saved struct {
	store store.Store
	stop  func()

	mu   sync.Mutex
	held map[string]*held
	// unsaved has the keys whose levels the store lacks.
	unsaved map[string]bool
}

type held struct {
	Level
	// ends is when the allowance is unused again.
	ends time.Time
}

// NewSaved writes about once a second.
func NewSaved(s store.Store, log *zap.Logger, now func() time.Time) *Saved {
	c, sometimes := &Saved{store: s, held: map[string]*held{}, unsaved: map[string]bool{}}, rate.Sometimes{Interval: time.Minute}
	c.stop = upkeep.Every(time.Second, now, func(ctx context.Context) {
		if err := c.save(ctx); err != nil {
			sometimes.Do(func() {
				log.Warn("the counts of shared limits cannot be stored, so a restart would lose them", zap.Error(err))
			})
		}
		c.trim()
	})
	return c
}

// Close saves what is left.
func (c *Saved) Close() error {
	c.stop()
	return nil
}

// Count implements [Counter]. It reads the store only for a level that it does not hold.
func (c *Saved) Count(ctx context.Context, allowances []Allowance, cost int, now time.Time) (bool, error) {
	c.mu.Lock()
	for {
		missing := slices.IndexFunc(allowances, func(a Allowance) bool { return c.held[a.Key] == nil })
		if missing < 0 {
			break
		}
		c.mu.Unlock()
		key := allowances[missing].Key
		level, err := c.load(ctx, key)
		if err != nil {
			return false, err
		}
		c.mu.Lock()
		c.held[key] = cmp.Or(c.held[key], &held{Level: level})
	}
	defer c.mu.Unlock()
	fits := true
	for i := range allowances {
		a := &allowances[i]
		c.held[a.Key].Read(a, now)
		a.Used = min(a.Used+a.Owed, float64(a.Size))
		fits = fits && a.Fits(cost)
	}
	if !fits {
		cost = 0
	}
	for i := range allowances {
		if a := &allowances[i]; fits || a.Owed > 0 {
			h := c.held[a.Key]
			h.Add(a, float64(cost), now)
			h.ends, c.unsaved[a.Key] = now.Add(a.Until(0)+time.Second), true
		}
	}
	return fits, nil
}

// load takes a damaged record for none, as the next save replaces it.
func (c *Saved) load(ctx context.Context, key string) (level Level, _ error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	value, err := c.store.Get(ctx, prefix+key)
	if store.IsDamaged(err) {
		_, err = store.Discard(ctx, c.store, prefix+key)
	}
	if json.Unmarshal(value, &level) != nil {
		level = Level{}
	}
	return level, err
}

func (c *Saved) save(ctx context.Context) (err error) {
	c.mu.Lock()
	entries := make([]store.Entry, 0, len(c.unsaved))
	levels := make(map[string]Level, len(c.unsaved))
	for key := range c.unsaved {
		entries, levels[key] = append(entries, store.Entry{Key: key, Record: store.Record{Expires: c.held[key].ends}}), c.held[key].Level
	}
	c.unsaved = map[string]bool{}
	c.mu.Unlock()
	for page := range slices.Chunk(entries, store.PageSize) {
		if err == nil {
			err = store.Together(ctx, page, func(ctx context.Context, e store.Entry) error {
				return store.Update(ctx, c.store, prefix+e.Key, func([]byte) (_ store.Record, err error) {
					e.Value, err = store.Encode(levels[e.Key])
					return e.Record, err
				})
			})
		}
		if err != nil {
			c.mu.Lock()
			for _, e := range page {
				c.unsaved[e.Key] = true
			}
			c.mu.Unlock()
		}
	}
	return err
}

// trim gives up an unsaved level only if the store has long been failing.
func (c *Saved) trim() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key := range c.held {
		if len(c.held) <= maxHeld {
			return
		}
		if !c.unsaved[key] || len(c.unsaved) > 4*maxHeld {
			delete(c.held, key)
			delete(c.unsaved, key)
		}
	}
}
