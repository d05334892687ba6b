package filestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/storetest"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Backend {
		path, start := newPath(t), time.Now()
		var passed atomic.Int64
		now := func() time.Time { return start.Add(time.Duration(passed.Load())) }
		return storetest.Backend{
			Open: func(changed store.Changed) (store.Store, error) { return Open(path, now, changed) },
			Now:  now,
			Pass: func(d time.Duration) { passed.Add(int64(d)) },
		}
	})
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), "state.db") }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, path string) *Store {
	t.Helper()
	s, err := Open(path, time.Now, nil)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func put(t testing.TB, s *Store, key, value string, expires time.Time) {
	t.Helper()
	err := store.Update(t.Context(), s, key, func([]byte) (store.Record, error) {
		return store.Record{Value: []byte(value), Expires: expires}, nil
	})
	if err != nil {
		t.Error(err)
	}
}

func want(t *testing.T, s *Store, key, value string) {
	t.Helper()
	if got, err := s.Get(t.Context(), key); err != nil || string(got) != value {
		t.Errorf("%q is %q, want %q: %v", key, got, value, err)
	}
}

func TestOnlyTheOwnerCanReadANewStore(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	path := filepath.Join(t.TempDir(), "new", "state.db")
	open(t, path)
	for name, mode := range map[string]os.FileMode{path: 0o600, filepath.Dir(path): 0o700} {
		info, err := os.Stat(name)
		check(t, err)
		if info.Mode().Perm() != mode {
			t.Errorf("%s has mode %v, want %v", name, info.Mode().Perm(), mode)
		}
	}
}

func TestASecondOpenGetsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t)
		first := open(t, path)
		if _, err := Open(path, time.Now, nil); !errors.Is(err, errInUse) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v", err)
		}
		put(t, first, "k", "v", time.Time{})
		check(t, first.Close())
		want(t, open(t, path), "k", "v")
	})
}

func TestOtherFilesAreRefusedAndLeftAlone(t *testing.T) {
	editFile := func(change func(*bolt.Tx) error) func(string) error {
		return func(path string) error {
			db, err := bolt.Open(path, 0o600, nil)
			if err != nil {
				return err
			}
			return errors.Join(db.Update(change), db.Close())
		}
	}
	for name, tc := range map[string]struct {
		spoil func(path string) error
		hint  string
	}{
		"newer format":    {editFile(func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(versionKey, []byte("2")) }), "upgrade authgate"},
		"another program": {editFile(func(tx *bolt.Tx) error { return tx.DeleteBucket(metaBucket) }), "not an authgate store"},
		"no records":      {editFile(func(tx *bolt.Tx) error { return tx.DeleteBucket(recordsBucket) }), "damaged"},
		"text":            {func(path string) error { return os.WriteFile(path, []byte("notes"), 0o600) }, "not an authgate store"},
		"cut short":       {func(path string) error { return os.Truncate(path, int64(3*os.Getpagesize())) }, "damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			path := newPath(t)
			check(t, open(t, path).Close())
			check(t, tc.spoil(path))
			before, err := os.ReadFile(path)
			check(t, err)
			if _, err := Open(path, time.Now, nil); err == nil || !strings.Contains(err.Error(), tc.hint) {
				t.Errorf("got %v, want %q", err, tc.hint)
			}
			if after, err := os.ReadFile(path); err != nil || !bytes.Equal(before, after) {
				t.Errorf("the file changed: %v", err)
			}
		})
	}
	if _, err := Open(t.TempDir(), time.Now, nil); err == nil || !strings.Contains(err.Error(), "name a file") {
		t.Errorf("a folder: %v", err)
	}
}

func TestAnEmptyFileBecomesAStore(t *testing.T) {
	path := newPath(t)
	check(t, os.WriteFile(path, nil, 0o600))
	s := open(t, path)
	put(t, s, "k", "v", time.Time{})
	want(t, s, "k", "v")
}

func TestABadKeyIsRefusedBeforeItJoinsOthers(t *testing.T) {
	s := open(t, newPath(t))
	put(t, s, strings.Repeat("k", maxKeySize), "v", time.Now().Add(time.Hour))
	for _, key := range []string{strings.Repeat("k", maxKeySize+1), "k\x00", "k\xff"} {
		_, err := s.Swap(t.Context(), key, nil, store.Record{Value: []byte("v")})
		if err == nil || !strings.Contains(err.Error(), "a record's key") {
			t.Errorf("%.10q gave %v", key, err)
		}
	}
}

func TestExpiredRecordsLeaveTheFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, soon := open(t, newPath(t)), time.Now().Add(time.Second)
		var writers sync.WaitGroup
		for i := range 2*sweepBatch + 1 {
			writers.Go(func() { put(t, s, fmt.Sprint(i), "v", soon) })
		}
		writers.Wait()
		put(t, s, "0", "prolonged", soon.Add(time.Hour))
		put(t, s, "1", "for good", time.Time{})

		synctest.Wait()
		time.Sleep(sweepInterval)
		synctest.Wait()
		want(t, s, "0", "prolonged")
		want(t, s, "1", "for good")
		check(t, s.db.View(func(tx *bolt.Tx) error {
			if records, index := tx.Bucket(recordsBucket).Stats().KeyN, tx.Bucket(expiryBucket).Stats().KeyN; records != 2 || index != 1 {
				t.Errorf("%d records and %d index entries are left, want 2 and 1", records, index)
			}
			return nil
		}))
	})
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestABackupIsOneMomentAndBlocksNoWriter(t *testing.T) {
	path := newPath(t)
	s := open(t, path)
	put(t, s, "k", "before", time.Time{})
	var backup bytes.Buffer
	check(t, backUp(s, writerFunc(func(p []byte) (int, error) {
		put(t, s, "k", strings.Repeat("grows the file", 100_000), time.Time{})
		return backup.Write(p)
	})))
	restored := newPath(t)
	check(t, os.WriteFile(restored, backup.Bytes(), 0o600))
	want(t, open(t, restored), "k", "before")

	if err := backUp(s, writerFunc(func([]byte) (int, error) { return 0, os.ErrClosed })); !errors.Is(err, os.ErrClosed) {
		t.Errorf("to a broken writer: %v", err)
	}
	if files, err := os.ReadDir(filepath.Dir(path)); err != nil || len(files) != 1 {
		t.Errorf("left behind: %v, %v", files, err)
	}
}

func TestCloseKeepsEverySwapThatSucceeded(t *testing.T) {
	path := newPath(t)
	s := open(t, path)
	var writers sync.WaitGroup
	values := make([]string, 200)
	for i := range values {
		writers.Go(func() {
			if i == len(values)/2 {
				_ = s.Close() // The cleanup sees the same result.
			}
			if swapped, _ := s.Swap(t.Context(), fmt.Sprint(i), nil, store.Record{Value: []byte("v")}); swapped {
				values[i] = "v"
			}
		})
	}
	writers.Wait()
	reopened := open(t, path)
	for i, value := range values {
		want(t, reopened, fmt.Sprint(i), value)
	}
}

func BenchmarkParallelSwaps(b *testing.B) {
	s := open(b, newPath(b))
	var count atomic.Int64
	b.SetParallelism(32)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			put(b, s, fmt.Sprint(count.Add(1)), "v", time.Now().Add(time.Hour))
		}
	})
}

func backUp(s *Store, w io.Writer) error {
	return s.Backup(context.Background(), func(snapshot io.Reader, size int64) error {
		_, err := io.CopyN(w, snapshot, size)
		return err
	})
}

func BenchmarkGet(b *testing.B) {
	const records = 100_000
	s := open(b, newPath(b))
	fill(b, s, records, time.Now().Add(time.Hour))
	for name, suffix := range map[string]string{"present": "", "absent": "x"} {
		b.Run(name, func(b *testing.B) {
			ctx, cancel := context.WithCancel(b.Context())
			defer cancel()
			for i := 0; b.Loop(); i++ {
				if _, err := s.Get(ctx, keyOf(i*7919%records)+suffix); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func keyOf(i int) string { return fmt.Sprintf("session/%032d", i) }

func valueOf(key string) string { return fmt.Sprintf("%q", key+strings.Repeat("v", 300)) }

// fill stores records in key order, and much faster than swaps would.
func fill(t testing.TB, s *Store, records int, expires time.Time) {
	t.Helper()
	edit(t, s, func(tx *bolt.Tx) (err error) {
		for i := 0; i < records && err == nil; i++ {
			key, expiry := []byte(keyOf(i)), stampOf(expires)
			err = errors.Join(tx.Bucket(recordsBucket).Put(key, expiry.before([]byte(valueOf(keyOf(i))))), tx.Bucket(expiryBucket).Put(expiry.before(key), nil))
		}
		return err
	})
}

// edit changes the file in ways that a swap cannot.
func edit(t testing.TB, s *Store, change func(*bolt.Tx) error) {
	t.Helper()
	s.writing.Lock()
	defer s.writing.Unlock()
	check(t, s.update(func(tx *bolt.Tx, _ pages) error { return change(tx) }))
}
