package filestore

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// The store reads pages that bbolt writes, and must take none of them for damaged.
func TestEveryShapeOfASoundTreeIsRead(t *testing.T) {
	s, random, model := open(t, newPath(t)), rand.New(rand.NewPCG(1, 2)), map[string]string{}
	const keys, rounds = 600, 60
	name := func(i int) string { return fmt.Sprint(i, strings.Repeat("k", i%7*i%1500)) }
	for round := range rounds {
		edit(t, s, func(tx *bolt.Tx) (err error) {
			for range 5 * round {
				// The tree grows in the first half, and shrinks in the second.
				if key := name(random.IntN(keys)); random.IntN(rounds/2) < round-rounds/4 {
					delete(model, key)
					err = errors.Join(err, tx.Bucket(recordsBucket).Delete([]byte(key)))
				} else {
					model[key] = strings.Repeat("v", 1+random.IntN(1<<random.IntN(14)))
					err = errors.Join(err, tx.Bucket(recordsBucket).Put([]byte(key), stamp(0).before([]byte(model[key]))))
				}
			}
			return err
		})
		for i := range keys {
			want(t, s, name(i), model[name(i)])
		}
		if values, damage := scanAll(t, s, ""); !maps.Equal(values, model) || len(damage) > 0 {
			t.Fatalf("the scan has %d of %d records, and %q", len(values), len(model), damage)
		}
		check(t, backUp(s, io.Discard))
	}
}

func TestAFreeListWhoseCountExceedsItsHeader(t *testing.T) {
	p := pages{data: make([]byte, 8*64), pageSize: 64}
	list := native.AppendUint16(native.AppendUint16(native.AppendUint64(p.data[2*64:2*64], 2), freeListKind), longFreeList)
	native.AppendUint64(native.AppendUint64(native.AppendUint64(native.AppendUint32(list, 0), 2), 4), 7)
	if ids, err := p.free(2); fmt.Sprint(ids) != "[4 7]" {
		t.Errorf("got %v, %v", ids, err)
	}
	native.AppendUint64(native.AppendUint32(list, 0), 1<<40)
	if _, err := p.free(2); err == nil {
		t.Error("a count beyond the page was believed")
	}
}
