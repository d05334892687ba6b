//go:build unix

package filestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/store"
)

// uses are the ways to call a store.
func uses(ctx context.Context, s *Store) map[string]func() error {
	return map[string]func() error{
		"get":  func() error { _, err := s.Get(ctx, keyOf(0)); return err },
		"scan": func() error { _, err := s.Scan(ctx, store.Range{}); return err },
		"swap": func() error {
			_, err := s.Swap(ctx, fmt.Sprint(time.Now().UnixNano()), nil, store.Record{Value: []byte("v")})
			return err
		},
		"scrub":  func() error { return s.Scrub(ctx) },
		"backup": func() error { return backUp(s, new(bytes.Buffer)) },
	}
}

func TestAFileThatIsEmptiedWhileInUse(t *testing.T) {
	for round := range 40 {
		s := filled(t, 100, time.Now().Add(time.Hour))
		var (
			begun, users sync.WaitGroup
			emptied      atomic.Bool
		)
		for name, use := range uses(t.Context(), s) {
			if round%2 == 0 && name != "get" {
				continue // readers alone meet each other more often
			}
			for range 4 {
				begun.Add(1)
				users.Go(func() {
					err := use()
					for begun.Done(); err == nil && !emptied.Load(); {
						err = use()
					}
				})
			}
		}
		begun.Wait()
		check(t, os.Truncate(s.path, 0))
		emptied.Store(true)
		users.Wait()
		// A commit that was under way may have written some whole pages since.
		check(t, os.Truncate(s.path, 0))
		for name, use := range uses(t.Context(), s) {
			if use() == nil {
				t.Errorf("a %s succeeded", name)
			}
		}
		check(t, s.Close())
	}
}

func TestAFileThatIsCutShortWhileInUse(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	for range 3 {
		put(t, s, keyOf(0), fmt.Sprint(time.Now().UnixNano()), time.Time{})
	}
	for pages := int(s.last.Load().pages) - 1; pages >= 0; pages-- {
		check(t, os.Truncate(s.path, int64(pages*pageSize)))
		if err := uses(t.Context(), s)["swap"](); !errors.Is(err, errCutShort) && !errors.Is(err, errLost) {
			t.Errorf("with %d pages, a swap gave %v", pages, err)
		}
		wantNoBackup(t, s, "while in use")
		page, err := s.Scan(t.Context(), store.Range{Limit: 100})
		if err == nil && len(page.Entries) < 100 && len(page.Damage) == 0 {
			t.Errorf("with %d pages, the scan has %d records and reports nothing", pages, len(page.Entries))
		}
		for i := range 100 {
			if value, err := s.Get(t.Context(), keyOf(i)); value == nil && err == nil {
				t.Fatalf("with %d pages, %s is absent", pages, keyOf(i))
			}
		}
	}
}

func TestAnOlderCopyThatIsWrittenOverTheFile(t *testing.T) {
	s := open(t, newPath(t))
	older := read(t, s.path)
	put(t, s, keyOf(0), "revoked", time.Time{})
	overwrite(t, s.path, 0, older)
	for _, name := range []string{"swap", "get", "scan"} {
		if err := uses(t.Context(), s)[name](); !errors.Is(err, errLost) {
			t.Errorf("a %s gave %v", name, err)
		}
	}
}

func TestAFileThatIsNoLongerAtItsPath(t *testing.T) {
	for name, lose := range map[string]func(path string) error{
		"deleted":             os.Remove,
		"deleted with folder": func(path string) error { return os.RemoveAll(filepath.Dir(path)) },
		"replaced":            func(path string) error { return os.Rename(write(t, read(t, path)), path) },
	} {
		t.Run(name, func(t *testing.T) {
			s := filled(t, 1, time.Now().Add(time.Hour))
			check(t, lose(s.path))
			if _, err := s.Swap(t.Context(), "k", nil, store.Record{Value: []byte("v")}); !errors.Is(err, errMoved) {
				t.Errorf("a swap gave %v", err)
			}
			var backup bytes.Buffer
			check(t, backUp(s, &backup))
			for _, s := range []*Store{s, open(t, write(t, backup.Bytes()))} {
				if values, _ := scanAll(t, s, ""); len(values) != 1 || values[keyOf(0)] == "" {
					t.Errorf("it holds %q", values)
				}
			}
		})
	}
}

func TestAFileThatIsLostDuringACommit(t *testing.T) {
	for wanted, lose := range map[error]func(s *Store){
		errMoved:   func(s *Store) { check(t, os.Remove(s.path)) },
		errBadMeta: func(s *Store) { zero(t, s, s.last.Load().commit%metaPages) },
	} {
		s := open(t, newPath(t))
		writeApart(s, []string{"k"}, func(key string, w writer) (bool, error) {
			lose(s)
			return true, w.replace([]byte(key), 0, store.Record{Value: []byte("v")})
		}, func(_ string, err error) {
			if !errors.Is(err, wanted) {
				t.Errorf("got %v, want %v", err, wanted)
			}
		})
	}
}

func TestNoCallWaitsPastItsBoundBehindABackup(t *testing.T) {
	s := open(t, newPath(t))
	copying, release := make(chan struct{}), make(chan struct{})
	begun := sync.OnceFunc(func() { close(copying) })
	var others sync.WaitGroup
	others.Go(func() {
		_, _ = s.copyTo(writerFunc(func(p []byte) (int, error) { begun(); <-release; return len(p), nil }))
	})
	<-copying
	// To grow the file, bbolt waits for the backup and holds up all other readers.
	others.Go(func() { put(t, s, "large", valueOf(string(make([]byte, 1<<20))), time.Time{}) })
	for _, name := range []string{"get", "scan", "swap", "scrub"} {
		for err := error(nil); !errors.Is(err, context.DeadlineExceeded); {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			err = uses(ctx, s)[name]()
			cancel()
		}
	}
	close(release)
	others.Wait()
	want(t, s, "absent", "")
}

func TestASwapThatIsTakenUpStillEndsWithItsContext(t *testing.T) {
	s := open(t, newPath(t))
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	s.writing.Lock()
	_, err := s.Swap(ctx, "late", nil, store.Record{Value: []byte("v")})
	if s.writing.Unlock(); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	put(t, s, "next", "v", time.Time{})
	want(t, s, "late", "")
}
