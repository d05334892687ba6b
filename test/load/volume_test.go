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
)

func (z size) options(b testing.TB, keys []string) string {
	var options strings.Builder
	options.WriteString(appBlock(b) + keysOption(b, keys, z.keys) + "store file " + storeWith(b, max(0, z.sessions-len(keys))) + "\n")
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
	in := writeInput(b, "", callers, func(i int) call {
		return call{fmt.Sprintf("/service%d/orders/42", i%z.routes), [2][]string{keys, access}[i%2][i/2%len(keys)]}
	})
	return guarded(s, in, "", newKeys(1)[0])
}

func BenchmarkLarge(b *testing.B) {
	together.compare(b, "Large config, beside one of each", large.contestant(b), oneOfEach.contestant(b))
}

// BenchmarkGrowth times loads, on one core, up to the first allowed request.
// The sizes take turns, and each figure is the median of three.
func BenchmarkGrowth(b *testing.B) {
	keys := newKeys(1)
	allowed := call{"/service0/orders/42", keys[0]}
	sizes := [2]size{{keys: large.keys, routes: large.routes}, {keys: 10 * large.keys, routes: 10 * large.routes}}
	var (
		servers                   [2]*server
		starts, reloads, memories [2][]float64
	)
	for i, z := range sizes {
		servers[i] = startCaddy(b, z.options(b, keys), respond)
		servers[i].stop()
	}
	for range min(*rounds, 3) {
		for i, s := range servers {
			began := time.Now()
			s.start().expectOne(http.StatusOK, allowed)
			starts[i], memories[i] = append(starts[i], time.Since(began).Seconds()), append(memories[i], s.memory())
			began = time.Now()
			s.reload()
			s.expectOne(http.StatusOK, allowed)
			reloads[i] = append(reloads[i], time.Since(began).Seconds())
			s.stop()
			progress("%d keys: starts %.2f s, reloads %.2f s", sizes[i].keys, starts[i], reloads[i])
		}
	}
	for i, z := range sizes {
		note("%d keys and %d routes: start %.2f s, reload %.2f s, %.0f MB.", z.keys, z.routes, median(starts[i]), median(reloads[i]), median(memories[i]))
	}
	growth := func(values [2][]float64) float64 { return median(values[1]) / median(values[0]) }
	note("Ten times the keys and routes: %.1f times the start, %.1f times the reload, %.1f times the memory.", growth(starts), growth(reloads), growth(memories))
	b.ReportMetric(growth(starts), "ratio/start")
	b.ReportMetric(growth(reloads), "ratio/reload")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkMemory uses HS256, since a million RS256 tokens take too long to sign.
// What the gateway keeps of a token is the same.
func BenchmarkMemory(b *testing.B) {
	const step = 50_000
	key := testkit.KeyFor(b, "HS256")
	s := startCaddy(b, secretOptions(b), respond)
	s.expectOne(http.StatusOK, call{usualPath, key.Sign(b, claimsOf(0))})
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
		note("1,000,000 %s tokens: at most %.0f MB above idle.", phase.name, peak)
		b.ReportMetric(peak, "MB/"+phase.name)
	}
	b.ReportMetric(0, "ns/op")
}
