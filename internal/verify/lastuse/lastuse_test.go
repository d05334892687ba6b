package lastuse_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/verify/lastuse"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func minute(n int) time.Time { return gatetest.Epoch.Add(time.Duration(n) * time.Minute) }

func openFile(t *testing.T, changed store.Changed) *filestore.Store {
	file, err := filestore.Open(gatetest.FileStorage(t).Store.File, time.Now, changed)
	check(t, err)
	t.Cleanup(func() { check(t, file.Close()) })
	return file
}

// Later releases must read these records.
func TestTheRecord(t *testing.T) {
	hash, err := keyhash.Parse("0123456789abcdef0123456789abcdef01234567")
	check(t, err)
	const id, key = "7e74ce75b5f2f892", "used/7e"
	if got := lastuse.IDOf(hash); got != id {
		t.Fatalf("the id is %s", got)
	}
	file := openFile(t, nil)
	_, err = file.Swap(t.Context(), key, nil, store.Record{Value: []byte(`{"` + id + `":31557590,"7effffffffffffff":31557595,"since":31557500}`)})
	check(t, err)
	log := lastuse.Open(file, zap.NewNop(), new(gatetest.Clock).Now)
	if uses, err := log.Read(t.Context()); err != nil || !uses.Of(hash).Equal(minute(-10)) || !uses.Since.Equal(minute(-100)) {
		t.Errorf("got %v since %v, %v", uses.Of(hash), uses.Since, err)
	}
	log.MarkOf(hash).Note(minute(2))
	log.MarkOf(hash).Note(minute(1))
	check(t, log.Close())
	if got, _ := file.Get(t.Context(), key); string(got) != `{"`+id+`":31557602,"7effffffffffffff":31557595,"since":31557500}` {
		t.Errorf("the record is %s", got)
	}
}

func TestAMinuteCostsFewWritesForAnyNumberOfKeys(t *testing.T) {
	var (
		writes atomic.Int64
		clock  gatetest.Clock
		hashes [5000]keyhash.Hash
	)
	file := openFile(t, func(string) { writes.Add(1) })
	log := lastuse.Open(file, zap.NewNop(), clock.Now)
	for i := range hashes {
		copy(hashes[i][:], fmt.Sprint(i))
		log.MarkOf(hashes[i]).Note(clock.Now())
	}
	if writes.Load() != 0 {
		t.Fatal("a use has written")
	}
	clock.Advance(time.Minute)
	gatetest.Eventually(t, "all is saved", func() bool { return writes.Load() >= 256 })
	log.MarkOf(hashes[0]).Note(clock.Now())
	check(t, log.Close())
	if writes.Load() != 257 {
		t.Errorf("%d writes, want 257", writes.Load())
	}
	log = lastuse.Open(file, zap.NewNop(), clock.Now)
	defer func() { check(t, log.Close()) }()
	uses, err := log.Read(t.Context())
	check(t, err)
	for _, hash := range hashes[1:] {
		if !uses.Of(hash).Equal(minute(0)) {
			t.Fatalf("%s was last used at %s", hash, uses.Of(hash))
		}
	}
}

func TestARoundWithoutNewsLeavesTheStoreAlone(t *testing.T) {
	var (
		written atomic.Bool
		clock   gatetest.Clock
	)
	file := openFile(t, func(string) { written.Store(true) })
	core, logs := observer.New(zap.InfoLevel)
	log := lastuse.Open(file, zap.New(core), clock.Now)
	log.MarkOf(keyhash.Hash{}).Note(clock.Now())
	clock.Advance(time.Minute)
	gatetest.Eventually(t, "the use is saved", written.Load)
	check(t, file.Close())
	if check(t, log.Close()); logs.Len() != 0 {
		t.Errorf("the last round has tried the closed store: %v", logs.All())
	}
}

func TestNotingAKnownKeyAllocatesNothing(t *testing.T) {
	g, r := gatetest.Start(t, gatetest.FileStorage(t).Usual(t)), gatetest.Request("GET /", gatetest.Bearer(gatetest.PipelineKey))
	if n := testing.AllocsPerRun(1000, func() { g.Advance(time.Millisecond); g.MustAdmit(r) }); n > 0 {
		t.Errorf("a known key costs %v allocations", n)
	}
}

func BenchmarkNote(b *testing.B) {
	mark, now := new(lastuse.Mark), time.Now()
	b.Run("same_minute", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			mark.Note(now)
		}
	})
	b.Run("new_minute", func(b *testing.B) {
		b.ReportAllocs()
		for mark, seconds := new(lastuse.Mark), int64(0); b.Loop(); seconds += 60 {
			mark.Note(time.Unix(seconds, 0))
		}
	})
	b.Run("parallel", func(b *testing.B) {
		b.ReportAllocs()
		b.RunParallel(func(turns *testing.PB) {
			for turns.Next() {
				mark.Note(now)
			}
		})
	})
}
