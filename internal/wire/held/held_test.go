package held

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
)

const limit = 4 * chunkSize

func at(seconds int64) func() time.Time { return func() time.Time { return time.Unix(seconds, 0) } }

func request(size int) *http.Request {
	return &http.Request{Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(make([]byte, size))), ContentLength: int64(size)}
}

// stall sends all of a body but its end, and returns how to finish it.
func stall(room *Room, now func() time.Time) (finish func() *refusal.Refusal) {
	from, sender := io.Pipe()
	hold, done := room.Hold(limit, now), make(chan *refusal.Refusal, 1)
	go func() {
		_, refused := hold.Read(&http.Request{Body: from, ContentLength: limit})
		_ = from.Close()
		done <- refused
	}()
	_, _ = sender.Write(make([]byte, limit))
	_, _ = sender.Write(nil) // returns once the reader waits for more
	return func() *refusal.Refusal {
		_ = sender.Close()
		defer hold.Release()
		return <-done
	}
}

func TestSlowSendersGiveWay(t *testing.T) {
	for name, row := range map[string]struct {
		size   int
		second int64
		fits   bool
	}{
		"a small body, at once": {100, 0, true},
		"a large one, at once":  {limit, 0, false},
		"a large one, later":    {limit, 1, true},
	} {
		room := NewRoom(peakShare * limit)
		var stalled []func() *refusal.Refusal
		for range peakShare {
			stalled = append(stalled, stall(room, at(0)))
		}
		hold := room.Hold(limit, at(row.second))
		if body, refused := hold.Read(request(row.size)); (refused == nil) != row.fits || row.fits && len(body) != row.size {
			t.Errorf("%s: got %d bytes, %v", name, len(body), refused)
		}
		evicted := peakShare - len(room.arriving)
		if hold.Release(); row.fits && evicted == 0 {
			t.Errorf("%s: no sender gave way", name)
		}
		refusals := 0
		for _, finish := range stalled {
			if finish() == ErrNoRoom {
				refusals++
			}
		}
		if refusals < evicted || room.used != 0 || len(room.arriving) != 0 {
			t.Errorf("%s: %d of %d that gave way are refused, and %d bytes stay taken", name, refusals, evicted, room.used)
		}
	}
}

func TestWholeBodiesKeepTheirRoomUntilTheyAreRead(t *testing.T) {
	room := NewRoom(1)
	var waiting []*http.Request
	for range peakShare {
		r, hold := request(0), room.Hold(limit, at(0))
		if refused := hold.Forward(r, make([]byte, limit)); refused != nil {
			t.Fatal(refused)
		}
		waiting = append(waiting, r)
	}
	if _, refused := room.Hold(limit, at(60)).Read(request(1)); refused != ErrNoRoom {
		t.Errorf("in a full room, got %v", refused)
	}
	if refused := room.Hold(limit, at(60)).Forward(request(0), []byte("1")); refused != ErrNoRoom {
		t.Errorf("in a full room, got %v", refused)
	}
	if err := iotest.TestReader(waiting[0].Body, make([]byte, limit)); err != nil {
		t.Error(err)
	}
	if _, refused := room.Hold(limit, at(60)).Read(request(1)); refused != nil {
		t.Errorf("after one was read, got %v", refused)
	}
}

func TestLimitsAndBrokenBodies(t *testing.T) {
	pack := func(size int) []byte {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(make([]byte, size))
		_ = w.Close()
		return packed.Bytes()
	}
	read := func(body io.Reader, length int64) func(*Hold) ([]byte, *refusal.Refusal) {
		return func(h *Hold) ([]byte, *refusal.Refusal) {
			return h.Read(&http.Request{Body: io.NopCloser(body), ContentLength: length})
		}
	}
	gunzip := func(packed []byte) func(*Hold) ([]byte, *refusal.Refusal) {
		return func(h *Hold) ([]byte, *refusal.Refusal) { return h.Gunzip(packed) }
	}
	for name, row := range map[string]struct {
		get  func(*Hold) ([]byte, *refusal.Refusal)
		want string
	}{
		"at the limit":        {read(request(limit).Body, -1), ""},
		"past it":             {read(request(limit+1).Body, -1), "too_large: The body may have 128 KiB"},
		"announced past it":   {read(nil, limit+1), "too_large"},
		"cut":                 {read(iotest.ErrReader(io.ErrUnexpectedEOF), 5), "broke off"},
		"past an earlier one": {read(iotest.ErrReader(&http.MaxBytesError{}), 5), "too_large"},
		"unpacked to it":      {gunzip(pack(limit)), ""},
		"unpacked past it":    {gunzip(pack(limit + 1)), "too_large"},
		"not gzip":            {gunzip([]byte("{}")), "not valid gzip"},
		"gzip and more":       {gunzip(append(pack(1), "{}"...)), "not valid gzip"},
	} {
		body, refused := row.get(NewRoom(1).Hold(limit, at(0)))
		if row.want == "" && (refused != nil || len(body) != limit) || row.want != "" && (refused == nil || !strings.Contains(refused.Error(), row.want)) {
			t.Errorf("%s: got %d bytes, %v", name, len(body), refused)
		}
	}
}
