package filestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

const email = "erased@example.com"

func remove(t testing.TB, s *Store, key string) {
	t.Helper()
	check(t, store.Update(t.Context(), s, key, func([]byte) (store.Record, error) { return store.Record{}, nil }))
}

// leaveEmail puts the address into more free pages than one batch has.
func leaveEmail(t *testing.T, s *Store) {
	put(t, s, "user/"+email, strings.Repeat(email, 2*scrubBatch*pageSize/len(email)), time.Now().Add(time.Hour))
	remove(t, s, "user/"+email)
	if !bytes.Contains(read(t, s.path), []byte(email)) {
		t.Fatal("there is nothing to scrub")
	}
}

func wantNoEmail(t *testing.T, s *Store) {
	t.Helper()
	var backup bytes.Buffer
	check(t, backUp(s, &backup))
	if inFile, inBackup := bytes.Count(read(t, s.path), []byte(email)), bytes.Count(backup.Bytes(), []byte(email)); inFile+inBackup > 0 {
		t.Errorf("the address is in the file %d times, and in a backup %d times", inFile, inBackup)
	}
}

func TestScrubLeavesNothingOfWhatIsGone(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	leaveEmail(t, s)
	put(t, s, "expired", email, time.Unix(1, 0))
	// As a commit would that was cut short.
	overwrite(t, s.path, int(s.last.Load().pages)*pageSize, bytes.Repeat([]byte(email), pageSize))
	check(t, s.Scrub(t.Context()))
	wantNoEmail(t, s)
	if values, damage := scanAll(t, s, ""); len(values) != 100 || len(damage) > 0 {
		t.Errorf("%d records are left, and %q", len(values), damage)
	}
}

func TestEitherMetaPageLeadsToAWholeStoreDuringAScrub(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	leaveEmail(t, s)
	for from, err := uint64(metaPages), error(nil); from != 0; {
		put(t, s, "k", fmt.Sprint(from), time.Time{})
		last := fmt.Sprint(from)
		from, err = s.scrubFrom(from)
		check(t, err)
		for page := range metaPages {
			path := write(t, read(t, s.path))
			overwrite(t, path, page*pageSize, make([]byte, pageSize))
			crashed := open(t, path)
			want(t, crashed, "k", last)
			check(t, errors.Join(backUp(crashed, io.Discard), crashed.Close()))
		}
	}
}

func TestScrubWaitsForAnOlderReader(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	leaveEmail(t, s) // and room, since the file cannot grow beside a reader
	put(t, s, "k", email, time.Time{})
	check(t, s.view(func(_ *bolt.Tx, p pages) error {
		remove(t, s, "k")
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if err := s.Scrub(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the scrub gave %v", err)
		}
		record, err := p.findIn(recordsBucket, []byte("k"))
		if !bytes.HasSuffix(record, []byte(email)) {
			t.Errorf("the reader has %q", record)
		}
		return err
	}))
}

func TestScrubBesideReadersAndWriters(t *testing.T) {
	s := filled(t, 200, time.Now().Add(time.Hour))
	ctx, stop := context.WithCancel(t.Context())
	var users sync.WaitGroup
	defer users.Wait()
	defer stop()
	for user := range 4 {
		users.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				key := keyOf(i%50*4) + fmt.Sprint("/", user)
				put(t, s, key, fmt.Sprint(i), time.Time{})
				want(t, s, key, fmt.Sprint(i))
				if page, err := s.Scan(t.Context(), store.Range{Limit: 1000}); err != nil || len(page.Entries) < 200 || len(page.Damage) > 0 {
					t.Errorf("a scan has %d records and %q: %v", len(page.Entries), page.Damage, err)
				}
			}
		})
	}
	for range 3 {
		leaveEmail(t, s)
		check(t, s.Scrub(t.Context()))
		wantNoEmail(t, s)
	}
}

// BenchmarkScrub has a million records, and as many free pages as half of them
// took. It reports the longest that a swap and a Get waited meanwhile.
func BenchmarkScrub(b *testing.B) {
	s := open(b, newPath(b))
	fill(b, s, 1_000_000, time.Now().Add(time.Hour))
	edit(b, s, func(tx *bolt.Tx) (err error) {
		for i := 0; i < 500_000 && err == nil; i++ {
			err = tx.Bucket(recordsBucket).Put([]byte(keyOf(i)), stamp(0).before([]byte(valueOf(keyOf(i)))))
		}
		return err
	})
	ctx, stop := context.WithCancel(b.Context())
	var (
		user    sync.WaitGroup
		longest time.Duration
	)
	user.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			began := time.Now()
			put(b, s, "k", fmt.Sprint(i), time.Time{})
			longest = max(longest, time.Since(began))
		}
	})
	for b.Loop() {
		check(b, s.Scrub(ctx))
	}
	stop()
	user.Wait()
	b.ReportMetric(float64(longest.Milliseconds()), "ms-longest-wait")
	b.ReportMetric(float64(s.last.Load().pages*s.pageSize>>20), "MiB")
	began := time.Now()
	check(b, backUp(s, io.Discard))
	b.ReportMetric(time.Since(began).Seconds(), "s/backup")
}
