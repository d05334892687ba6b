package ratelimit

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/store/counts"
)

// Limiter holds one gateway's requests to their limits.
type Limiter struct {
	memory *Counters
	store  counts.Counter
	log    *zap.Logger

	alone     atomic.Bool
	sometimes rate.Sometimes
}

// NewLimiter counts shared limits in memory too if store is nil.
func NewLimiter(memory *Counters, store counts.Counter, log *zap.Logger) *Limiter {
	return &Limiter{memory: memory, store: store, log: log, sometimes: rate.Sometimes{Interval: 10 * time.Second}}
}

// Take counts a request towards all of its limits, or refuses it and counts it
// towards none. The charges must differ. A caller may use a whole allowance at once.
func (l *Limiter) Take(ctx context.Context, charges []Charge, now time.Time) (Standing, *refusal.Refusal) {
	var room [4]account
	all, own := l.accountsOf(charges, room[:0])
	if !addToAll(all[:own], 1, now) {
		return verdict(all[:own], false)
	}
	if !l.addShared(ctx, all[own:], 1, now) {
		addToAll(all[:own], -1, now)
		return verdict(all[own:], false)
	}
	return verdict(all, true)
}

// Refund undoes a Take, for a request that cannot go on.
func (l *Limiter) Refund(ctx context.Context, charges []Charge, now time.Time) Standing {
	all, own := l.accountsOf(charges, nil)
	addToAll(all[:own], -1, now)
	l.addShared(ctx, all[own:], -1, now)
	standing, _ := verdict(all, true)
	return standing
}

// accountsOf puts the shared ones after the node's own.
func (l *Limiter) accountsOf(charges []Charge, all []account) (_ []account, own int) {
	for i := range charges {
		if all = append(all, l.memory.accountOf(&charges[i])); !charges[i].Shared || l.store == nil {
			all[own], all[i] = all[i], all[own]
			own++
		}
	}
	return all, own
}

func (l *Limiter) addShared(ctx context.Context, accounts []account, cost int, now time.Time) bool {
	if len(accounts) == 0 {
		return true
	}
	asked := make([]counts.Allowance, len(accounts))
	for i, a := range accounts {
		a.bucket.mu.Lock()
		a.bucket.Read(&a.Allowance, now)
		a.Key, a.Owed, a.bucket.owed = a.storeKey(), min(a.bucket.owed, a.Used), 0
		a.bucket.mu.Unlock()
		asked[i] = a.Allowance
	}
	fits, err := l.store.Count(ctx, asked, cost, now)
	for i := range accounts {
		a := &accounts[i]
		if a.bucket.mu.Lock(); err != nil {
			a.bucket.owed += asked[i].Owed
		} else {
			a.Used = asked[i].Used
			a.bucket.Add(&a.Allowance, 0, now)
		}
		a.bucket.mu.Unlock()
	}
	if err != nil {
		if ctx.Err() == nil { // or the client has left, and the store is not to blame
			l.sometimes.Do(func() {
				l.alone.Store(true)
				l.log.Warn("the store cannot count shared limits, so this node counts by itself", zap.Error(err))
			})
		}
		return addToAll(accounts, cost, now)
	}
	if l.alone.Load() && l.alone.Swap(false) {
		l.log.Info("the store counts shared limits again")
	}
	return fits
}

// storeKey is the same on all nodes, and names nobody. It is part of the stored format.
func (c *Charge) storeKey() string {
	text := strconv.AppendInt(make([]byte, 0, 256), int64(c.Rate.Count), 10)
	text = strconv.AppendInt(append(text, '/'), int64(c.Rate.Period), 10)
	for _, part := range [...]string{c.Of, c.Per, c.Who.Source, c.Who.User, c.Who.Session, c.Who.Claim} {
		text = append(append(strconv.AppendInt(append(text, ' '), int64(len(part)), 10), ':'), part...)
	}
	sum := sha256.Sum256(c.Who.Network.AppendTo(text))
	return hex.EncodeToString(sum[:16])
}
