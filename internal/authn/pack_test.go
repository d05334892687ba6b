package authn

import (
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/verify/jwt"
)

type someNotes struct{ n int }

func (*someNotes) Size() int { return 8 }

// fullCaller is a token or a key, with a value of its own wherever one fits.
func fullCaller(n int) *Caller {
	name := fmt.Sprint(n)
	c := &Caller{
		digest: digestOf(name), basis: uint64(n) + 1, rank: rankKey, verified: &Key{table: uint64(n)}, Alias: nthCaller(n, noon), Notes: &someNotes{n},
		Brief: identity.Pack(&identity.Identity{Source: "key", User: name, Roles: []string{strings.Repeat("r", n%900)}, Expires: noon}, `{"n":1}`),
	}
	if c.used.Store(uint32(n)); n%3 > 0 {
		c.verified = &JWT{Receipt: jwt.Receipt{Chain: "chain " + name, Started: int64(n)}, Rotation: new(rotation.Memo)}
	}
	return c
}

func packedShard(count int) (s *shard, originals []*Caller) {
	s = &shard{callers: map[uint64]*Caller{}, come: count}
	for n := range count {
		originals = append(originals, fullCaller(n))
		s.callers[originals[n].digest.key()] = originals[n]
	}
	s.packIfLoose()
	return s, originals
}

func TestPackingChangesNoCaller(t *testing.T) {
	if reflect.TypeFor[Caller]().NumField() != 9 || reflect.TypeFor[JWT]().NumField() != 3 {
		t.Fatal("a new field needs a place in pack, and in fullCaller")
	}
	s, originals := packedShard(1000)
	for n, old := range originals {
		c := s.callers[old.digest.key()]
		if c == old || !reflect.DeepEqual(c, old) || !reflect.DeepEqual(old, fullCaller(n)) {
			t.Fatalf("caller %d is %+v, and should be a copy of %+v", n, c, old)
		}
		// Two memos would sign two successors.
		if old.JWT() != nil && (c.JWT() == old.JWT() || c.JWT().Rotation != old.JWT().Rotation) {
			t.Fatalf("the token of caller %d is still loose, or has another memo", n)
		}
	}
}

func watch(callers map[uint64]*Caller) (alive func() int) {
	var all []weak.Pointer[Caller]
	for _, c := range callers {
		all = append(all, weak.Make(c))
	}
	return func() (count int) {
		runtime.GC()
		for _, c := range all {
			if c.Value() != nil {
				count++
			}
		}
		return count
	}
}

func TestALongRequestKeepsOnlyItsOwnSlab(t *testing.T) {
	s, originals := packedShard(1000)
	alive, held := watch(s.callers), s.callers[originals[0].digest.key()]
	s.callers = nil
	if count := alive(); count < 1 || count > slabBytes/held.weight()+1 {
		t.Errorf("one caller keeps %d in memory", count)
	}
	runtime.KeepAlive(held)
}

func TestCallersThatHaveGoneLeaveTheirSlabs(t *testing.T) {
	const room = 20_000
	for name, thin := range map[string]func(*Cache){
		"by a smaller size": func(cache *Cache) { cache.resize(cache.bytes.Load() / 4) },
		"by their end":      func(cache *Cache) { visit(cache, room, room/5, noon.Add(time.Hour), time.Time{}) },
	} {
		cache := cacheFor(2 * room)
		visit(cache, 0, room*3/4, noon, noon.Add(time.Minute))
		visit(cache, room*3/4, room/4, noon, time.Time{})
		s := &cache.shards[0]
		before, alive := len(s.callers), watch(s.callers)
		if thin(cache); len(s.callers) > before*7/8 || alive() > len(s.callers)*(looseOne+1)/looseOne {
			t.Errorf("%s: of %d callers, %d are held, and %d in memory", name, before, len(s.callers), alive())
		}
		runtime.KeepAlive(cache)
	}
}

func TestNewCallersArePacked(t *testing.T) {
	cache, loose := cacheFor(20_000), 0
	var originals []*Caller
	for n := range 20_000 {
		originals = append(originals, nthCaller(n, time.Time{}))
		cache.put(originals[n], noon)
	}
	for _, c := range originals {
		if cache.get(&c.digest, noon) == c {
			loose++
		}
	}
	if loose == 0 || loose > len(originals)/looseOne {
		t.Errorf("%d of %d callers are loose", loose, len(originals))
	}
}
