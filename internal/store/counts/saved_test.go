package counts_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/counts"
	"github.com/authgate/authgate/internal/store/filestore"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// onFile is a counter on a file store. It saves when its clock moves.
type onFile struct {
	*counts.Saved
	gatetest.Clock
	gatetest.Storage
	t      *testing.T
	file   *filestore.Store
	logs   *observer.ObservedLogs
	writes atomic.Int64
	stop   func()
}

func openFile(t *testing.T) *onFile {
	f := &onFile{Storage: gatetest.FileStorage(t), t: t}
	f.start()
	return f
}

func (f *onFile) start() {
	file, err := filestore.Open(f.Store.File, f.Now, func(string) { f.writes.Add(1) })
	check(f.t, err)
	core, logs := observer.New(zap.InfoLevel)
	f.file, f.logs, f.Saved = file, logs, counts.NewSaved(file, zap.New(core), f.Now)
	f.stop = sync.OnceFunc(func() { check(f.t, f.Close()); check(f.t, file.Close()) })
	f.t.Cleanup(f.stop)
}

func (f *onFile) restart() { f.stop(); f.start() }

func (f *onFile) record(key string) string {
	value, err := f.file.Get(f.t.Context(), key)
	check(f.t, err)
	return string(value)
}

func (f *onFile) put(key, value string) {
	check(f.t, store.Update(f.t.Context(), f.file, key, func([]byte) (store.Record, error) { return store.Record{Value: []byte(value)}, nil }))
}

func TestTheFileIsWrittenByTheClockAndNotByARequest(t *testing.T) {
	f := openFile(t)
	for i := range 4 {
		step{0, "b", 1, 0, true, used(float64(i + 1))}.run(t, f, "")
	}
	if f.writes.Load() != 0 {
		t.Fatal("a request has written")
	}
	f.Clock.Advance(time.Second)
	gatetest.Eventually(t, "the count is saved", func() bool { return f.record("count/b") != "" })
	step{time.Second, "ab", 1, 0, false, used(0, 3.999)}.run(t, f, "")
	if f.stop(); f.writes.Load() != 1 {
		t.Errorf("%d writes, want one for all the requests and none for the refusal", f.writes.Load())
	}
}

// Later releases must read these records.
func TestTheRecordInAFile(t *testing.T) {
	f := openFile(t)
	f.put("count/b", `{"used":2.5,"at":1893456000000000000}`)
	f.Clock.Advance(15 * time.Minute)
	step{15 * time.Minute, "b", 1, 0, true, used(2.5)}.run(t, f, "")
	f.restart()
	// It lasts until the allowance is whole.
	f.Clock.Advance(2250 * time.Second)
	if got := f.record("count/b"); got != `{"used":2.5,"at":1893456900000000000}` || !counts.Owns("count/b") {
		t.Errorf("the record is %q", got)
	}
	if f.Clock.Advance(2 * time.Second); f.record("count/b") != "" {
		t.Error("the record outlasts its use")
	}
}

func TestADamagedCountInAFileStartsAfresh(t *testing.T) {
	f := openFile(t)
	f.put("count/text a", "x")
	f.put("count/half a", `{"at":1893456000000000000,"used":2,"used":"x"}`)
	f.put("count/negative a", `{"used":-5,"at":1893456000000000000}`)
	f.stop()
	f.Spoil(t, "count/frame a")
	f.start()
	for _, level := range []float64{1, 2} {
		for _, damage := range []string{"text ", "half ", "negative ", "frame "} {
			step{0, "a", 1, 0, true, used(level)}.run(t, f, damage)
		}
		f.restart()
	}
}

func TestAFileThatCannotBeReadFailsOnlyNewCounts(t *testing.T) {
	f := openFile(t)
	step{0, "a", 1, 0, true, used(1)}.run(t, f, "")
	check(t, f.file.Close())
	if fits, err := f.Count(t.Context(), []counts.Allowance{{Key: "a", Size: 2, Period: time.Hour}, {Key: "new", Size: 1, Period: time.Hour}}, 1, gatetest.Epoch); fits || err == nil {
		t.Errorf("got %t, %v", fits, err)
	}
	step{0, "a", 1, 0, true, used(2)}.run(t, f, "")
}
