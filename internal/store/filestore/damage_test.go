package filestore

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/internal/store"
)

var pageSize = os.Getpagesize()

func overwrite(t testing.TB, path string, offset int, with []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	_, err = file.WriteAt(with, int64(offset))
	check(t, errors.Join(err, file.Close()))
}

func zero(t testing.TB, s *Store, page uint64) {
	t.Helper()
	overwrite(t, s.path, int(page)*pageSize, make([]byte, pageSize))
}

func read(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return content
}

func write(t testing.TB, content []byte) string {
	t.Helper()
	path := newPath(t)
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

// kinds names each page in use, as bbolt sees it.
func kinds(t *testing.T, s *Store) map[int]string {
	found := map[int]string{}
	check(t, s.db.View(func(tx *bolt.Tx) error {
		for id := 0; ; id++ {
			info, err := tx.Page(id)
			if info == nil {
				return err
			}
			if info.Type == "free" {
				continue
			}
			found[id] = info.Type
			for range info.OverflowCount {
				id++
				found[id] = "overflow"
			}
		}
	}))
	return found
}

// leaves returns the pages below a bucket's top, and the top.
func leaves(t *testing.T, s *Store, bucket []byte) (ids []uint64, top uint64) {
	check(t, s.view(func(_ *bolt.Tx, p pages) error {
		tree, err := p.bucket(bucket)
		top = tree.top
		for i := range tree.node(top).count() {
			ids = append(ids, tree.node(top).child(i))
		}
		return err
	}))
	return ids, top
}

func scanAll(t *testing.T, s *Store, prefix string) (values map[string]string, damage []string) {
	t.Helper()
	values = map[string]string{}
	for within := (store.Range{Prefix: prefix, Limit: 7}); ; {
		page, err := s.Scan(t.Context(), within)
		check(t, err)
		for _, e := range page.Entries {
			if _, twice := values[e.Key]; twice {
				t.Fatalf("the scan has %.50q twice", e.Key)
			}
			values[e.Key] = string(e.Value)
		}
		if damage, within.Cursor = append(damage, page.Damage...), page.Next; page.Next == "" {
			return values, damage
		}
	}
}

func wantNoBackup(t *testing.T, s *Store, cause string) {
	t.Helper()
	var sent bytes.Buffer
	err := backUp(s, &sent)
	if !errors.Is(err, ErrUnsound) || sent.Len() > 0 || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "restore a backup") {
		t.Errorf("the backup sent %d bytes and gave %v, want %q", sent.Len(), err, cause)
	}
}

// variedStore has branches on two levels, and values and keys that overflow a page.
func variedStore(t *testing.T) (file []byte, values map[string]string) {
	s := open(t, newPath(t))
	fill(t, s, 40, time.Now().Add(time.Hour))
	for i := range 8 {
		put(t, s, fmt.Sprint("large/", i), valueOf(strings.Repeat("v", pageSize*(i%3))), time.Time{})
		put(t, s, fmt.Sprint("long/", i, strings.Repeat("k", pageSize/3)), "word", time.Time{})
		put(t, s, fmt.Sprint("long/", i, strings.Repeat("l", pageSize/3)), "word", time.Time{})
	}
	check(t, backUp(s, io.Discard))
	values, _ = scanAll(t, s, "")
	check(t, s.Close())
	return read(t, s.path), values
}

func TestAnyOneDamagedPage(t *testing.T) {
	file, values := variedStore(t)
	garbage := make([]byte, pageSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(garbage) // never fails
	for name, spoil := range map[string][]byte{
		"zeros": make([]byte, pageSize), "garbage": garbage,
		"zeros after the header": make([]byte, pageSize-headerSize), "garbage after the header": garbage[headerSize:],
		"zeros in the end": make([]byte, pageSize*7/8), "garbage in the end": garbage[pageSize/8:],
	} {
		t.Run(name, func(t *testing.T) {
			tried := map[string]bool{}
			for turn := range len(file)/pageSize + 1 {
				s, id := open(t, write(t, file)), turn-1
				if turn == 0 {
					id = int(s.last.Load().freeList) // which each opening puts elsewhere
				}
				offset := (id+1)*pageSize - len(spoil)
				// What is in use ends with the last byte that is not zero.
				used := id*pageSize + len(bytes.TrimRight(read(t, s.path)[id*pageSize:][:pageSize], "\x00"))
				if kind := kinds(t, s)[id]; kind != "" && offset < used {
					tried[kind] = true
					isRoot := uint64(id) == s.last.Load().root
					overwrite(t, s.path, offset, spoil)
					t.Run(fmt.Sprint(kind, id), func(t *testing.T) { checkDamaged(t, s, values, isRoot) })
				}
				check(t, s.Close())
			}
			if len(spoil) == pageSize && len(tried) != 5 {
				t.Errorf("only %v were tried", tried)
			}
		})
	}
}

func checkDamaged(t *testing.T, s *Store, values map[string]string, isRoot bool) {
	wantNoBackup(t, s, "caddy authgate export")
	var (
		scanned map[string]string
		damage  []string
	)
	if _, err := s.Scan(t.Context(), store.Range{}); err == nil || !isRoot {
		scanned, damage = scanAll(t, s, "")
		if len(scanned) < len(values) && len(damage) == 0 {
			t.Errorf("the scan has %d of %d records, and reports nothing", len(scanned), len(values))
		}
	}
	for key, value := range values {
		got, err := s.Get(t.Context(), key)
		if err == nil && got == nil || string(got) == value && scanned[key] != value {
			t.Errorf("%.50q is %.20q, and %.20q in the scan", key, got, scanned[key])
		}
		if swapped, fault := s.Swap(t.Context(), key, nil, store.Record{Value: []byte("new")}); swapped || err != nil && fault == nil {
			t.Errorf("%.50q counts as absent or sound in a swap: %v, %v", key, swapped, fault)
		}
	}
	// Whatever these make of it, they return.
	_, _ = s.Swap(t.Context(), "new", nil, store.Record{Value: []byte("new"), Expires: time.Unix(1, 0)})
	_ = s.Scrub(t.Context())
}

func filled(t *testing.T, records int, expires time.Time) *Store {
	s := open(t, newPath(t))
	fill(t, s, records, expires)
	return s
}

func TestAScanReportsADamagedPageOnceAndOnlyWithinItsRange(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	put(t, s, "a", "v", time.Time{})
	put(t, s, "z", "v", time.Time{})
	ids, _ := leaves(t, s, recordsBucket)
	zero(t, s, ids[3])
	if values, damage := scanAll(t, s, "session/"); len(values) < 80 || len(damage) != 1 || !strings.Contains(damage[0], fmt.Sprint("page ", ids[3])) {
		t.Errorf("%d records and %q", len(values), damage)
	}
	for _, prefix := range []string{"a", "z"} {
		if values, damage := scanAll(t, s, prefix); len(values) != 1 || len(damage) != 0 {
			t.Errorf("under %q are %q and %q", prefix, values, damage)
		}
	}
}

func TestABranchThatLeadsAstray(t *testing.T) {
	leadTo := func(branch page, id uint64) {
		native.PutUint64(branch[headerSize+(branch.count()-1)*elementSize+8:], id)
	}
	for name, spoil := range map[string]func(branch page, id uint64){
		"to itself":      leadTo,
		"to a neighbour": func(branch page, _ uint64) { leadTo(branch, branch.child(1)) },
		"to itself, without keys": func(branch page, id uint64) {
			leadTo(branch, id)
			clear(branch[headerSize+branch.count()*elementSize:])
		},
		"past its last child": func(branch page, _ uint64) { branch[10]-- },
	} {
		t.Run(name, func(t *testing.T) {
			s := filled(t, 100, time.Now().Add(time.Hour))
			_, top := leaves(t, s, recordsBucket)
			branch := read(t, s.path)[int(top)*pageSize:][:pageSize]
			spoil(branch, top)
			overwrite(t, s.path, int(top)*pageSize, branch)
			if _, damage := scanAll(t, s, ""); len(damage) == 0 {
				t.Error("the scan reports nothing")
			}
			if value, err := s.Get(t.Context(), keyOf(99)); err == nil {
				t.Errorf("got %q", value)
			}
			wantNoBackup(t, s, "damaged")
		})
	}
}

func TestAValueWhoseSizeHasChanged(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	ids, _ := leaves(t, s, recordsBucket)
	overwrite(t, s.path, int(ids[1])*pageSize+headerSize+12, native.AppendUint32(nil, 20))
	wantNoBackup(t, s, damagedPage(ids[1]).Error())
}

func TestOneBadSwapFailsAlone(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	ids, _ := leaves(t, s, recordsBucket)
	zero(t, s, ids[1])
	// With one record left, the first leaf is merged with the damaged one.
	var batch []*swap
	for i, err := 1, error(nil); err == nil; i++ {
		batch = append(batch, &swap{ctx: t.Context(), key: keyOf(i), old: []byte(valueOf(keyOf(i))), done: make(chan struct{})})
		_, err = s.Get(t.Context(), keyOf(i))
	}
	good := &swap{ctx: t.Context(), key: "z", next: store.Record{Value: []byte("v")}, done: make(chan struct{})}
	s.commit(append(batch, good))
	if want(t, s, "z", "v"); good.err != nil || !good.swapped {
		t.Errorf("the good swap gave %v, %v", good.swapped, good.err)
	}
	var inPage, besideIt int
	for _, r := range batch {
		value, err := s.Get(t.Context(), r.key)
		switch {
		case (r.err == nil) != (err == nil && value == nil):
			t.Errorf("the swap of %s gave %v, and left %.10q, %v", r.key, r.err, value, err)
		case err != nil:
			inPage++
		case r.err != nil:
			besideIt++
		}
	}
	if inPage == 0 || besideIt == 0 {
		t.Errorf("%d swaps failed in the page and %d beside it, want some of each", inPage, besideIt)
	}
}

func TestASwapLeavesAHalfDamagedPageAlone(t *testing.T) {
	ends := time.Now().Add(time.Hour)
	s := filled(t, 100, ends)
	// The last byte of another key in the first leaf.
	overwrite(t, s.path, bytes.Index(read(t, s.path), stampOf(ends).before([]byte(valueOf(keyOf(4)))))-1, []byte{0xff})
	want(t, s, keyOf(0), valueOf(keyOf(0)))
	if _, err := s.Swap(t.Context(), keyOf(0), []byte(valueOf(keyOf(0))), store.Record{}); !errors.As(err, new(damagedPage)) {
		t.Errorf("got %v", err)
	}
}

func TestTheSweepGoesPastDamage(t *testing.T) {
	const records = 3 * sweepBatch
	for _, bucket := range [][]byte{recordsBucket, expiryBucket} {
		s := open(t, newPath(t))
		fill(t, s, records, time.Now().Add(time.Hour))
		ids, _ := leaves(t, s, bucket)
		check(t, s.Close())
		overwrite(t, s.path, int(ids[0])*pageSize, make([]byte, pageSize))
		later, err := Open(s.path, func() time.Time { return time.Now().Add(2 * time.Hour) }, nil)
		check(t, err)
		check(t, later.sweep(t.Context()))
		check(t, later.Close())
		if left, _ := scanAll(t, open(t, s.path), ""); len(left) > records/3 || left[keyOf(records-1)] != "" {
			t.Errorf("with damage in %s, %d records are left", bucket, len(left))
		}
	}
}

func TestADamagedIndexStopsNoSwap(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	_, top := leaves(t, s, expiryBucket)
	zero(t, s, top)
	put(t, s, keyOf(0), "renewed", time.Now().Add(2*time.Hour))
	put(t, s, keyOf(1), "ended", time.Unix(1, 0))
	want(t, s, keyOf(0), "renewed")
	want(t, s, keyOf(1), "")
}

func TestABadlyFramedRecord(t *testing.T) {
	for name, record := range map[string][]byte{
		"empty": {}, "short": []byte("abc"), "without a value": stamp(0).before(nil),
		"with an impossible end": stamp(1 << 63).before([]byte("v")), "with an end that it never had": stamp(7).before([]byte("v")),
	} {
		t.Run(name, func(t *testing.T) {
			s, ends, damaged := open(t, newPath(t)), time.Now().Add(time.Hour), store.Damaged{Key: "b"}
			for _, key := range []string{"a", "b", "c"} {
				put(t, s, key, "v", ends)
			}
			edit(t, s, func(tx *bolt.Tx) error { return tx.Bucket(recordsBucket).Put([]byte("b"), record) })
			_, getErr := s.Get(t.Context(), "b")
			_, addErr := s.Swap(t.Context(), "b", nil, store.Record{Value: []byte("v")})
			_, removeErr := s.Swap(t.Context(), "b", []byte("v"), store.Record{})
			if !errors.Is(getErr, damaged) || !errors.Is(addErr, damaged) || !errors.Is(removeErr, damaged) {
				t.Errorf("got %v, %v and %v", getErr, addErr, removeErr)
			}
			if values, damage := scanAll(t, s, ""); !maps.Equal(values, map[string]string{"a": "v", "c": "v"}) || !slices.Equal(damage, []string{damaged.Error()}) {
				t.Errorf("the scan has %q and %q", values, damage)
			}
			wantNoBackup(t, s, damaged.Error())

			for key, removable := range map[string]bool{"a": false, "b": true} {
				if removed, err := s.Swap(t.Context(), key, nil, store.Record{}); removed != removable || err != nil {
					t.Errorf("removing %q gave %v, %v", key, removed, err)
				}
			}
			want(t, s, "a", "v")
			want(t, s, "b", "")
			check(t, backUp(s, io.Discard))

			// Its entry in the index must not end the key's next record.
			put(t, s, "b", "for good", time.Time{})
			check(t, s.Close())
			later, err := Open(s.path, func() time.Time { return ends }, nil)
			check(t, err)
			check(t, later.sweep(t.Context()))
			want(t, later, "b", "for good")
			check(t, later.Close())
		})
	}
}

func TestTheLastCommitOutlastsItsMetaPage(t *testing.T) {
	s := open(t, newPath(t))
	put(t, s, "revoked", "yes", time.Time{})
	zero(t, s, s.last.Load().commit%metaPages)
	want(t, s, "revoked", "yes")
	if _, err := s.Swap(t.Context(), "k", nil, store.Record{Value: []byte("v")}); !errors.Is(err, errBadMeta) {
		t.Errorf("a swap gave %v", err)
	}
	for page := range uint64(metaPages) {
		s := open(t, newPath(t))
		put(t, s, "revoked", "yes", time.Time{})
		check(t, s.Close())
		zero(t, s, page)
		want(t, open(t, s.path), "revoked", "yes")
	}
}

func TestADamagedFreeListIsNeverUsed(t *testing.T) {
	s := filled(t, 100, time.Now().Add(time.Hour))
	list := s.last.Load().freeList
	_, top := leaves(t, s, recordsBucket)
	overwrite(t, s.path, int(list)*pageSize+10, native.AppendUint64([]byte{1, 0, 0, 0, 0, 0}, top))
	wantNoBackup(t, s, damagedPage(list).Error())

	overwrite(t, s.path, int(list)*pageSize+headerSize, make([]byte, 8))
	if _, err := Open(write(t, read(t, s.path)), time.Now, nil); !errors.Is(err, errDamaged) {
		t.Errorf("opening gave %v", err)
	}
	zero(t, s, list)
	if _, err := s.Swap(t.Context(), "k", nil, store.Record{Value: []byte("v")}); !errors.Is(err, damagedPage(list)) {
		t.Errorf("a swap gave %v", err)
	}
}
