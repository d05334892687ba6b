package load

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
	"github.com/authgate/authgate/internal/testkit"
)

// size is how much a gateway has of each thing.
type size struct{ keys, routes, sessions int }

var (
	oneOfEach = size{1, 1, 1}
	large     = size{100_000, 1000, 1_000_000}
	tenfold   = size{1_000_000, 10_000, 10_000_000}
)

func (z size) options(b testing.TB, keys []string) string {
	var options strings.Builder
	options.WriteString(appBlock(b) + keysOption(b, keys, z.keys) + "store file " + storeWith(b, z.sessions-len(keys)) + "\n")
	for i := range z.routes {
		fmt.Fprintf(&options, "route /service%d/orders/* {\nallow web api_key\nrequire role member\n}\n", i)
	}
	return options.String()
}

// storeWith copies a real session, which is much faster than starting each.
func storeWith(b testing.TB, sessions int) string {
	const prefix = "session/"
	path, ctx := filepath.Join(b.TempDir(), "state.db"), context.Background()
	if sessions == 0 {
		return path
	}
	progress("storing %d sessions", sessions)
	first := startCaddy(b, appOptions(b)+"store file "+path, respond)
	first.startSessions(1)
	first.stop()
	file, err := filestore.Open(path, time.Now, nil)
	must(b, err)
	page, err := file.Scan(ctx, store.Range{Prefix: prefix})
	must(b, err)
	var model struct{ ID string }
	must(b, json.Unmarshal(page.Entries[0].Value, &model))

	var writers errgroup.Group
	writers.SetLimit(8192)
	expires := time.Now().Add(24 * time.Hour)
	for i := range uint64(sessions - 1) {
		// Ascending ids fill the file quickly, and lie as far apart as random ones.
		id := fmt.Sprintf("%016x%016x", math.MaxUint64/uint64(sessions)*i, 0)
		writers.Go(func() error {
			_, err := file.Swap(ctx, prefix+id, nil, store.Record{Value: bytes.Replace(page.Entries[0].Value, []byte(model.ID), []byte(id), 1), Expires: expires})
			return err
		})
	}
	must(b, errors.Join(writers.Wait(), file.Close()))
	return path
}

// contestant has keys and sessions take turns, over all routes.
func (z size) contestant(b testing.TB) contestant {
	keys := newKeys(min(z.keys, callers/2))
	s := startCaddy(b, z.options(b, keys), respond)
	access, _ := s.startSessions(len(keys))
	calls := make([]call, callers)
	for i := range calls {
		calls[i] = call{fmt.Sprintf("/service%d/orders/42", i%z.routes), [2][]string{keys, access}[i%2][i/2%len(keys)]}
	}
	return guarded(s, calls, "", newKeys(1)[0])
}

func BenchmarkLarge(b *testing.B) {
	compare(b, "Large config, beside one of each", 0.90, large.contestant(b), oneOfEach.contestant(b))
}

// BenchmarkGrowth times loads, on one core, up to the first allowed request.
func BenchmarkGrowth(b *testing.B) {
	for _, z := range []size{large, tenfold} {
		b.Run(fmt.Sprint(z.keys, " keys"), func(b *testing.B) {
			keys := newKeys(1)
			options := z.options(b, keys)
			began := time.Now()
			s := startCaddy(b, options, respond)
			s.expectAll(http.StatusOK, []call{{"/service0/orders/42", keys[0]}})
			b.ReportMetric(time.Since(began).Seconds(), "s/load")
			b.ReportMetric(s.memory(), "MB")
			began = time.Now()
			s.reload()
			b.ReportMetric(time.Since(began).Seconds(), "s/reload")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkMemory uses HS256, since a million RS256 tokens take too long to sign.
// What the gateway keeps of a token is the same.
func BenchmarkMemory(b *testing.B) {
	const million, step, target = 1_000_000, 50_000, 150
	key := testkit.KeyFor(b, "HS256")
	s := startCaddy(b, jwtBlock("secret "+key.Secret)+usualRoutes, respond)
	s.expectAll(http.StatusOK, callsWith(key.Sign(b, claimsOf(0))))
	idle := s.memory()
	for _, phase := range []struct {
		name   string
		signer testkit.Key
		status int
	}{
		{"invalid", testkit.NamedKey(b, "HS256", "stranger"), http.StatusUnauthorized},
		{"valid", key, http.StatusOK},
		{"more-valid", key, http.StatusOK},
	} {
		var peak float64
		for sent := 0; sent < million; sent += step {
			s.expect(phase.status, step, func(i int) call { return call{usualPath, phase.signer.Sign(b, claimsOf(sent+i))} })
			peak = max(peak, s.memory()-idle)
			progress("%7d %s tokens: at most %.0f MB above idle", sent+step, phase.name, peak)
		}
		if b.ReportMetric(peak, "MB/"+phase.name); peak > target {
			b.Errorf("%.0f MB above idle misses the target of %d", peak, target)
		}
	}
	b.ReportMetric(0, "ns/op")
}
