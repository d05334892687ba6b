package ratelimit

import (
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func hourly(count int, who Who) Charge {
	return Charge{Limit: config.Limit{Rate: config.Rate{Count: count, Period: config.Duration(time.Hour)}}, Who: who}
}

func newCounters(t *testing.T) *Counters {
	c := New()
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestParallelRequestsShareOneAllowance(t *testing.T) {
	c := newCounters(t)
	for _, step := range []struct {
		after time.Duration
		want  int64
	}{{0, 10}, {30 * time.Minute, 5}, {100 * time.Hour, 10}} {
		var (
			allowed atomic.Int64
			callers sync.WaitGroup
		)
		for range 50 {
			callers.Go(func() {
				if c.Take(hourly(10, Who{}), now.Add(step.after)) == nil {
					allowed.Add(1)
				}
			})
		}
		if callers.Wait(); allowed.Load() != step.want {
			t.Errorf("after %s, %d were allowed, want %d", step.after, allowed.Load(), step.want)
		}
	}
}

func TestEachPartOfAKeyTellsCallersApart(t *testing.T) {
	c, stored := newCounters(t), map[string]bool{}
	for _, charge := range []Charge{
		hourly(1, Who{}), {Of: "a", Limit: hourly(1, Who{}).Limit}, hourly(1, Who{Source: "a"}), hourly(1, Who{User: "a"}), hourly(1, Who{Session: "a"}),
		hourly(1, Who{Claim: "a"}), hourly(1, Who{Network: netip.MustParseAddr("192.0.2.1")}),
	} {
		if c.Take(charge, now) != nil || c.Take(charge, now) == nil || stored[charge.storeKey()] {
			t.Errorf("%+v has no allowance of its own", charge)
		}
		stored[charge.storeKey()] = true
	}
	if c.Take(Charge{}, now) != nil {
		t.Error("no rate is a limit")
	}
}

func TestManyCallersNeitherGrowMemoryNorFreeABusyOne(t *testing.T) {
	c, busy := newCounters(t), hourly(1, Who{User: "busy"})
	allowed := 0
	for i := range 2 * maxCallers {
		if c.Take(hourly(1, Who{User: strconv.Itoa(i)}), now) != nil {
			t.Fatal("a new caller was refused")
		}
		if i%100 == 0 && c.Take(busy, now) == nil {
			allowed++
		}
	}
	c.buckets.CleanUp()
	if kept := c.buckets.EstimatedSize(); kept > maxCallers || allowed != 1 {
		t.Errorf("%d callers are kept, and the busy one was allowed %d times", kept, allowed)
	}
}

// Later releases must find the counts that this one has stored.
func TestStoreKeys(t *testing.T) {
	for want, row := range map[string]struct {
		of, per string
		who     Who
	}{
		"f4fc6d59a2c195f207b016d0e620436f": {"route GET /a", "tenant", Who{Claim: "acme"}},
		"940c1646c99d9355bb20bce7812ce971": {"route /a", "", Who{Source: "default", User: "alice"}},
		"24a0ed8fbfe0cb0d2d438e2f8806ee66": {"route /a", "", Who{Session: "s"}},
		"4a1943f65b6a7274c377962088ea4189": {"route /a", "", Who{Network: netip.MustParseAddr("2001:db8::")}},
		"c9b51b2e536d271040237790d0b54f43": {"key", "", Who{Source: "pipeline"}},
	} {
		charge := hourly(5, row.who)
		charge.Of, charge.Per, charge.Shared, charge.Status = row.of, row.per, true, 503
		if got := charge.storeKey(); got != want {
			t.Errorf("%+v: got %s, want %s", row, got, want)
		}
	}
}
