package gatetest

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

// Storage is an empty store, with the tokens block that it needs, if any.
type Storage struct {
	Store  config.Store
	Tokens *config.Tokens
	Redis  *testkit.Redis
}

// Storages lists the stores on which sessions must behave alike.
var Storages = map[string]func(testing.TB) Storage{"file": FileStorage, "redis": RedisStorage}

// FileStorage is a store in a temporary file.
func FileStorage(t testing.TB) Storage {
	return Storage{Store: config.Store{File: filepath.Join(t.TempDir(), "state.db")}}
}

// RedisStorage is a store in a Redis of its own.
func RedisStorage(t testing.TB) Storage {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	return Storage{config.Store{Redis: redis.URL()}, &config.Tokens{SigningKeyFiles: []string{SigningKeyFile(t, "redis")}}, redis}
}

// Usual is [Usual] with the store.
func (s Storage) Usual(t testing.TB, routes ...config.Route) config.Gateway {
	settings := Usual(t, routes...)
	settings.Store, settings.Tokens = &s.Store, s.Tokens
	return settings
}

// OtherNode spells the URL of Redis differently, so that a gateway in this
// process opens the store for itself.
func (s Storage) OtherNode() Storage {
	s.Store.Redis += "/0"
	return s
}

// Advance moves the clock for the store as well. Redis goes by the real one,
// and with [Clock.Advance] alone keeps the records that have expired.
func (s Storage) Advance(g *Gate, by time.Duration) {
	if g.Advance(by); s.Redis != nil {
		// A record's end in Redis is late by the time that its write took.
		s.Redis.ExpireBefore(g.Now().Add(time.Second))
	}
}

// OnEachStore runs a test once for each of [Storages].
func OnEachStore(t *testing.T, test func(*testing.T, Storage)) {
	for name, empty := range Storages {
		t.Run(name, func(t *testing.T) { test(t, empty(t)) })
	}
}

// FileContent returns the bytes of a file store.
func (s Storage) FileContent(t testing.TB) []byte {
	t.Helper()
	content, err := os.ReadFile(s.Store.File)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// Spoil leaves a record in a closed file store that the store itself cannot read.
func (s Storage) Spoil(t testing.TB, key string) {
	t.Helper()
	db, err := bolt.Open(s.Store.File, 0o600, nil)
	if err == nil {
		err = errors.Join(db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte("records")).Put([]byte(key), []byte("x")) }), db.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
}
