package redisstore

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
)

const (
	patience = 30 * time.Second
	password = "hunter2 /?#@+&%"
	prefix   = "authgate:v1:test:"

	lostLine = "no contact with Redis"
	backLine = "contact with Redis is back"
	newLine  = "created a new store"

	// onFirstNode is a key in slot 3300.
	onFirstNode = "{b}"
	// firstACL is what the manual of version 0.1.0 asked for, with its additions.
	firstACL = "~authgate:* +get +set +del +scan +eval +evalsha +info +client|tracking +select +cluster|slots +asking"
)

// gateway uses a store as its callers do: it remembers what it has read until
// it is told of a change.
type gateway struct {
	*Store
	t    testing.TB
	logs *observer.ObservedLogs

	mu      sync.Mutex
	notices map[string]int
	memory  map[string]memo
}

type memo struct {
	value   string
	version int
}

func open(t testing.TB, url string) *gateway {
	t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	g := &gateway{t: t, logs: logs, notices: map[string]int{}, memory: map[string]memo{}}
	var err error
	g.Store, err = Open(url, "test", zap.New(core), func(key string) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.notices[key]++
	})
	check(t, err)
	t.Cleanup(func() {
		check(t, g.Close())
		if text := g.logged(); strings.Contains(text, "hunter2") {
			t.Errorf("a password is in the log:\n%s", text)
		} else if t.Failed() {
			t.Log(text)
		}
	})
	return g
}

func connected(t testing.TB, url string) *gateway {
	t.Helper()
	g := open(t, url)
	eventually(t, "contact", func() bool { return g.reachable() && g.told("") > 0 })
	return g
}

func (g *gateway) reachable() bool {
	_, err := g.Get(g.t.Context(), "probe")
	return err == nil
}

func (g *gateway) told(key string) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.notices[key]
}

// recall returns a record's value, or "unavailable".
func (g *gateway) recall(key string) string {
	version := g.told(key) + g.told("")
	if known, ok := g.memory[key]; ok && known.version == version {
		return known.value
	}
	value, err := g.Get(g.t.Context(), key)
	if err != nil {
		return "unavailable"
	}
	g.memory[key] = memo{string(value), version}
	return string(value)
}

func (g *gateway) await(key, value string) {
	g.t.Helper()
	eventually(g.t, fmt.Sprintf("%s to be %q", key, value), func() bool { return g.recall(key) == value })
}

func (g *gateway) put(key, value string) {
	g.t.Helper()
	eventually(g.t, "a write", func() bool {
		return store.Update(g.t.Context(), g, key, func([]byte) (store.Record, error) { return record(value), nil }) == nil
	})
}

func (g *gateway) logged() string {
	var text strings.Builder
	for _, entry := range g.logs.All() {
		fmt.Fprintln(&text, entry.Message, entry.ContextMap())
	}
	return text.String()
}

// awaitOnce waits for a text in the log, and then long enough for a repeat.
func (g *gateway) awaitOnce(text string) {
	g.t.Helper()
	eventually(g.t, fmt.Sprintf("%q in the log", text), func() bool { return strings.Contains(g.logged(), text) })
	time.Sleep(2 * beatEvery)
	if n := strings.Count(g.logged(), text); n != 1 {
		g.t.Errorf("%q was logged %d times", text, n)
	}
}

func (g *gateway) wantAllToFail() {
	g.t.Helper()
	_, getErr := g.Get(g.t.Context(), "k")
	_, swapErr := g.Swap(g.t.Context(), "k", nil, record("v"))
	_, scanErr := g.Scan(g.t.Context(), store.Range{})
	for _, err := range []error{getErr, swapErr, scanErr} {
		if err == nil || strings.Contains(err.Error(), "hunter2") {
			g.t.Errorf("got %v, want an error without the password", err)
		}
	}
}

func allowing(acl string) testkit.RedisOptions {
	return testkit.RedisOptions{User: "gate", Password: password, ACL: acl}
}

func renamed(commands ...string) (options testkit.RedisOptions) {
	options.Password = password
	for _, command := range commands {
		options.Config = append(options.Config, "rename-command "+command+` ""`)
	}
	return options
}

// beginMove starts to move the slot of onFirstNode.
func beginMove(cluster *testkit.RedisCluster, from, to *testkit.Redis) (finish func()) {
	slot, toID := from.Do("CLUSTER", "KEYSLOT", onFirstNode), to.Do("CLUSTER", "MYID")
	to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", from.Do("CLUSTER", "MYID"))
	from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", toID)
	return func() {
		for _, node := range append([]*testkit.Redis{to, from}, cluster.Nodes...) {
			node.Do("CLUSTER", "SETSLOT", slot, "NODE", toID)
		}
	}
}

func record(value string) store.Record { return store.Record{Value: []byte(value)} }

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// together runs subtests at once. They mostly wait, so t.Parallel's limit of
// one for each core would only make them slow.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	var group sync.WaitGroup
	for name, test := range tests {
		group.Go(func() { t.Run(name, test) })
	}
	group.Wait()
}
