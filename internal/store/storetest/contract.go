package storetest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authgate/authgate/internal/store"
)

const (
	shortLife = time.Second
	writers   = 32
)

var never time.Time

func swapCompares(s *subject) {
	s.want("k", "")
	if s.swap("k", "a", "b", never) {
		s.Error("an absent record matched a value")
	}
	s.mustSwap("k", "", "one", never)
	for _, old := range []string{"", "on", "one ", "ONE"} {
		if s.swap("k", old, "two", never) || s.swap("k", old, "", never) {
			s.Errorf("%q matched", old)
		}
	}
	s.want("k", "one")
	s.mustSwap("k", "one", "two", never)
	s.want("k", "two")
	s.mustSwap("k", "two", "", never)
	s.want("k", "")
	s.mustSwap("k", "", "", never)
}

func anyKeyAndValue(s *subject) {
	records := map[string]string{
		"k": "\x00", "K": "\xff\r\n", "k/ü {a}*": strings.Repeat("large", 50_000), strings.Repeat("k", 1000): "v",
	}
	for key, value := range records {
		s.mustSwap(key, "", value, never)
	}
	for key, value := range records {
		s.want(key, value)
		got, err := s.store.Get(s.Context(), key)
		s.check(err)
		clear(got) // The caller owns what it was given.
		s.want(key, value)
	}
}

func badSwapsAreRefused(s *subject) {
	for key, value := range map[string][]byte{"": []byte("v"), "k": {}} {
		if swapped, err := s.store.Swap(s.Context(), key, nil, store.Record{Value: value}); swapped || err == nil {
			s.Errorf("key %q, value %q: swapped %v, %v", key, value, swapped, err)
		}
	}
	s.want("k", "")
}

func oneParallelSwapWins(s *subject) {
	old := ""
	for round := range 5 {
		var group sync.WaitGroup
		won := make(chan string, writers)
		for writer := range writers {
			group.Go(func() {
				if next := fmt.Sprint(round, writer); s.swap("k", old, next, never) {
					won <- next
				}
			})
		}
		group.Wait()
		if len(won) != 1 {
			s.Fatalf("%d swaps won", len(won))
		}
		old = <-won
		s.want("k", old)
	}
}

func parallelUpdatesAllCount(s *subject) {
	var group sync.WaitGroup
	var failed atomic.Int32
	for range writers {
		group.Go(func() {
			err := store.Update(s.Context(), s.store, "k", func(old []byte) (store.Record, error) {
				return store.Record{Value: append(slices.Clone(old), '+')}, nil
			})
			if err != nil {
				failed.Add(1)
			}
		})
	}
	group.Wait()
	if failed.Load() > 0 {
		s.Errorf("%d updates failed", failed.Load())
	}
	s.want("k", strings.Repeat("+", writers))
}

func updateMayWriteNothing(s *subject) {
	s.mustSwap("k", "", "v", never)
	refusal := errors.New("refused")
	err := store.Update(s.Context(), s.store, "k", func([]byte) (store.Record, error) { return store.Record{}, refusal })
	if !errors.Is(err, refusal) {
		s.Errorf("got %v, want the change's error", err)
	}
	s.check(store.Update(s.Context(), s.store, "k", func(old []byte) (store.Record, error) {
		return store.Record{Value: old, Expires: s.backend.Now().Add(-time.Hour)}, nil
	}))
	s.want("k", "v")
}

func expiredIsAbsent(s *subject) {
	s.mustSwap("past", "", "v", s.backend.Now().Add(-time.Hour))
	s.want("past", "")
	s.mustSwap("epoch", "", "v", time.Unix(0, 0))
	s.want("epoch", "")
	s.mustSwap("far", "", "far", time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC))
	s.mustSwap("shortened", "", "v", never)

	soon := func() time.Time { return s.backend.Now().Add(shortLife) }
	s.mustSwap("prolonged", "", "v", soon())
	s.mustSwap("prolonged", "v", "prolonged", soon().Add(time.Hour))
	s.mustSwap("for good", "", "v", soon())
	s.mustSwap("for good", "v", "for good", never)
	s.mustSwap("shortened", "v", "w", soon())
	s.mustSwap("short", "", "v", soon())
	s.want("short", "v")

	s.backend.Pass(shortLife + shortLife/10)
	s.want("short", "")
	s.want("shortened", "")
	s.wantScan("", 2, []string{"far", "for good", "prolonged"})
	if s.swap("short", "v", "w", never) {
		s.Error("an expired value matched")
	}
	s.mustSwap("short", "", "again", never)
	s.want("short", "again")
}

func recordsOutliveAReopening(s *subject) {
	s.mustSwap("kept", "", "v", never)
	s.mustSwap("removed", "", "v", never)
	s.mustSwap("removed", "v", "", never)
	s.mustSwap("short", "", "v", s.backend.Now().Add(shortLife))
	s.check(s.store.Close())
	s.open()
	s.backend.Pass(shortLife + shortLife/10)
	s.want("kept", "v")
	s.want("removed", "")
	s.want("short", "")
}

func scanPagesThroughAPrefix(s *subject) {
	var values []string
	for i := range 25 {
		values = append(values, strconv.Itoa(i))
		s.mustSwap("b/"+values[i], "", values[i], never)
	}
	for _, key := range []string{"a/1", "b", "b0", "c/b/1", `*?[b]\/1`} {
		s.mustSwap(key, "", key, never)
	}
	for _, limit := range []int{1, 7, 25, 1000} {
		s.wantScan("b/", limit, values)
	}
	s.wantScan("none/", 10, nil)
	s.wantScan("*", 10, []string{`*?[b]\/1`})
	s.wantScan(`*?[b]\`, 10, []string{`*?[b]\/1`})
}

func scanHasKeysAndExpiries(s *subject) {
	now := s.backend.Now()
	want := map[string]time.Time{"b/for good": never, "b/hour": now.Add(time.Hour), "b/ü {a}*": now.Add(30 * 24 * time.Hour)}
	for key, expires := range want {
		s.mustSwap(key, "", "of "+key, expires)
	}
	for _, expiries := range []bool{false, true} {
		missing := maps.Clone(want)
		s.check(store.Each(s.Context(), s.store, store.Range{Prefix: "b/", Expiries: expiries}, func(page store.Page) error {
			for _, e := range page.Entries {
				expires, known := want[e.Key]
				if !known || string(e.Value) != "of "+e.Key {
					s.Errorf("%q is under the key %q", e.Value, e.Key)
				}
				// Redis tells only how long a record has left.
				if expiries && e.Expires.Sub(expires).Abs() > time.Second {
					s.Errorf("%q expires at %v, want %v", e.Key, e.Expires, expires)
				}
				delete(missing, e.Key)
			}
			if len(page.Damage) > 0 {
				s.Errorf("a sound store reports %q", page.Damage)
			}
			return nil
		}))
		if len(missing) > 0 {
			s.Errorf("the scan lacks %v", missing)
		}
	}
}

// wantScan ignores order and repeats, about which the contract says nothing.
func (s *subject) wantScan(prefix string, limit int, want []string) {
	s.Helper()
	seen, cursor := map[string]bool{}, ""
	for pages := 0; pages == 0 || cursor != ""; pages++ {
		if pages > 10_000 {
			s.Fatal("the scan does not end")
		}
		page, err := s.store.Scan(s.Context(), store.Range{Prefix: prefix, Cursor: cursor, Limit: limit})
		s.check(err)
		for _, entry := range page.Entries {
			seen[string(entry.Value)] = true
		}
		cursor = page.Next
	}
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		s.Errorf("prefix %q, limit %d: got %q, want %q", prefix, limit, got, want)
	}
}

func changesAreAnnounced(s *subject) {
	for _, step := range [][2]string{{"", "a"}, {"a", "b"}, {"b", ""}} {
		s.changed.Clear()
		s.mustSwap("k", step[0], step[1], never)
		if _, told := s.changed.Load("k"); !told {
			s.Errorf("the swap %q returned before it was announced", step)
		}
	}
}

func cancelledAndClosed(s *subject) {
	wantErrors := func(ctx context.Context, state string) {
		_, getErr := s.store.Get(ctx, "k")
		swapped, swapErr := s.store.Swap(ctx, "k", nil, store.Record{Value: []byte("v")})
		_, scanErr := s.store.Scan(ctx, store.Range{})
		if getErr == nil || swapErr == nil || scanErr == nil || swapped {
			s.Errorf("%s: Get %v, Swap %v, Scan %v; want three errors", state, getErr, swapErr, scanErr)
		}
	}
	cancelled, cancel := context.WithCancel(s.Context())
	cancel()
	wantErrors(cancelled, "cancelled")
	s.want("k", "")
	s.check(s.store.Close())
	wantErrors(s.Context(), "closed")
}
