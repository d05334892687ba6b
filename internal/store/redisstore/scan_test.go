package redisstore

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
)

func TestScansAndDamage(t *testing.T) {
	t.Parallel()
	together(t, map[string]func(*testing.T){
		"keys and expiries":     func(t *testing.T) { keysAndExpiries(t, testkit.StartRedis(t, allowing(aclRule)).URL()) },
		"the same in a cluster": func(t *testing.T) { keysAndExpiries(t, testkit.StartRedisCluster(t, allowing(aclRule)).URL()) },
		"the same over RESP2":   func(t *testing.T) { keysAndExpiries(t, testkit.StartRedis(t, renamed("HELLO")).URL()) },
		"PTTL not allowed":      func(t *testing.T) { onlyExpiriesNeedPTTL(t, testkit.StartRedisCluster(t, allowing(firstACL)).URL()) },
		"PTTL renamed":          func(t *testing.T) { onlyExpiriesNeedPTTL(t, testkit.StartRedis(t, renamed("PTTL")).URL()) },
		"keys that move":        keysThatMoveOrVanish,
		"keys that change":      aValueHasItsOwnExpiry,
		"damage":                damagedRecords,
	})
}

func (g *gateway) scanAll(expiries bool) (records map[string]store.Record, damage []string, err error) {
	records = map[string]store.Record{}
	err = store.Each(g.t.Context(), g, store.Range{Expiries: expiries}, func(page store.Page) error {
		for _, entry := range page.Entries {
			records[entry.Key] = entry.Record
		}
		damage = append(damage, page.Damage...)
		return nil
	})
	return records, damage, err
}

func keysAndExpiries(t *testing.T, url string) {
	g := connected(t, url)
	ends := []time.Time{{}, time.Now().Add(time.Hour), time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	var written []store.Entry
	for i := range 2*maxPage + 100 {
		written = append(written, store.Entry{Key: fmt.Sprint("k/", i), Record: store.Record{Value: fmt.Append(nil, i), Expires: ends[i%len(ends)]}})
		_, err := g.Swap(t.Context(), written[i].Key, nil, written[i].Record)
		check(t, err)
	}
	found, damage, err := g.scanAll(true)
	if err != nil || len(found) != len(written) || len(damage) > 0 {
		t.Fatalf("found %d of %d records, with %q, %v", len(found), len(written), damage, err)
	}
	for _, want := range written {
		got := found[want.Key]
		if late := got.Expires.Sub(want.Expires); string(got.Value) != string(want.Value) || late < -2*time.Millisecond || late > patience {
			t.Fatalf("%s: got %s until %v, want %s until %v", want.Key, got.Value, got.Expires, want.Value, want.Expires)
		}
	}
}

func onlyExpiriesNeedPTTL(t *testing.T, url string) {
	g := connected(t, url)
	g.put("k", "v")
	if found, _, err := g.scanAll(false); err != nil || string(found["k"].Value) != "v" {
		t.Errorf("found %v, %v", found, err)
	}
	if _, _, err := g.scanAll(true); err == nil || !strings.Contains(err.Error(), "export needs") || !strings.Contains(err.Error(), "+pttl") {
		t.Errorf("got %v, want the fix", err)
	}
}

// The keys are as SCAN named them, before they moved or went.
func keysThatMoveOrVanish(t *testing.T) {
	cluster := testkit.StartRedisCluster(t, allowing(aclRule))
	from, to := cluster.Nodes[0], cluster.Nodes[1]
	from.Do("SET", prefix+onFirstNode, "v", "EX", "3600")
	c := connected(t, cluster.URL()).status.Load().contact
	finish := beginMove(cluster, from, to)
	from.Do("MIGRATE", "127.0.0.1", strings.Split(to.Addr, ":")[1], prefix+onFirstNode, "0", "30000", "AUTH", password)
	for _, step := range []func(){func() {}, finish} {
		step()
		for _, expiries := range []bool{true, false} {
			page, err := c.getAll([]string{onFirstNode + "gone", onFirstNode}, expiries)
			if err != nil || len(page.Entries) != 1 || len(page.Damage) > 0 ||
				string(page.Entries[0].Value) != "v" || page.Entries[0].Expires.IsZero() == expiries {
				t.Errorf("expiries %v: got %+v, %v", expiries, page, err)
			}
		}
	}
}

func aValueHasItsOwnExpiry(t *testing.T) {
	url := testkit.StartRedis(t, testkit.RedisOptions{}).URL()
	reader, writer := connected(t, url), connected(t, url)
	states := []store.Record{{}, record("for good"), {Value: []byte("ends"), Expires: time.Now().Add(time.Hour)}}
	var writing sync.WaitGroup
	defer writing.Wait()
	writing.Go(func() {
		for i := range 1000 {
			if swapped, err := writer.Swap(t.Context(), "k", states[i%3].Value, states[(i+1)%3]); !swapped {
				t.Errorf("swap %d failed: %v", i, err)
				return
			}
		}
	})
	for range 1000 {
		found, _, err := reader.scanAll(true)
		check(t, err)
		if got, exists := found["k"]; exists && got.Expires.IsZero() != (string(got.Value) == "for good") {
			t.Fatalf("got %q until %v", got.Value, got.Expires)
		}
	}
}

func damagedRecords(t *testing.T) {
	redis := testkit.StartRedis(t, allowing(aclRule))
	g := connected(t, redis.URL())
	g.put("sound", "v")
	redis.Do("HSET", prefix+"hash", "field", "value")
	redis.Do("SET", prefix+"empty", "")
	want := []string{store.Damaged{Key: "empty"}.Error(), store.Damaged{Key: "hash"}.Error()}
	for _, expiries := range []bool{false, true} {
		found, damage, err := g.scanAll(expiries)
		if slices.Sort(damage); err != nil || len(found) != 1 || !slices.Equal(damage, want) {
			t.Errorf("found %v, with %q, %v", found, damage, err)
		}
	}
	for _, key := range []string{"hash", "empty"} {
		_, getErr := g.Get(t.Context(), key)
		_, writeErr := g.Swap(t.Context(), key, nil, record("v"))
		_, lapsedErr := g.Swap(t.Context(), key, nil, store.Record{Value: []byte("v"), Expires: time.Unix(1, 0)})
		_, removeErr := g.Swap(t.Context(), key, []byte("v"), store.Record{})
		for i, err := range []error{getErr, writeErr, lapsedErr, removeErr} {
			if !errors.Is(err, store.Damaged{Key: key}) {
				t.Errorf("%s, step %d: got %v", key, i, err)
			}
		}
	}
	// A record that the account may not read is not damaged.
	redis.Do("ACL", "SETUSER", "gate", "-get", "(+get ~authgate:format:*)")
	if swapped, err := g.Swap(t.Context(), "sound", nil, store.Record{}); swapped || !needsPerson(err) {
		t.Errorf("swapped %v, %v", swapped, err)
	}
	redis.Do("ACL", "SETUSER", "gate", "+get")
	for key, removable := range map[string]bool{"hash": true, "empty": true, "sound": false} {
		if swapped, err := g.Swap(t.Context(), key, nil, store.Record{}); swapped != removable || err != nil {
			t.Errorf("%s: swapped %v, %v", key, swapped, err)
		}
	}
	if left := redis.Do("KEYS", prefix+"*"); left != "["+prefix+"sound]" {
		t.Errorf("Redis holds %s", left)
	}
}
