package test

import (
	"encoding/json"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

func TestKeysFileIsAppliedLive(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	keygen := func(name string) (key, hash string) {
		output, err := s.Caddy("authgate", "keygen", "--json", "--name", name, "--file", "keys.toml")
		harness.Must(t, err)
		var made struct{ Key, Hash string }
		harness.Must(t, json.Unmarshal([]byte(output), &made))
		return made.Key, made.Hash
	}
	first, firstHash := keygen("first")
	s.Start(harness.Gateway("api_keys_file keys.toml\nroute /reports {\nrequire role reader\n}"))
	s.Get(t, "/", first).PassedAs(t, harness.KeyHolder("first"))
	s.Get(t, "/reports", first).Refused(t, 403, "forbidden")

	second, secondHash := keygen("second")
	s.AwaitStatus(t, second, 200).PassedAs(t, harness.KeyHolder("second"))

	// The cut loses the end of a key, and with it the date on which it expired.
	late, lateHash := harness.NewAPIKey(t)
	whole := harness.KeyTable("first", firstHash) + "roles = [\"reader\"]\n" + harness.KeyTable("late", lateHash) + "expires = 2020-01-31\n"
	const kept = "keeping the previous keys"
	for i, spoil := range []func(){
		func() { s.Write("keys.toml", whole[:len(whole)-5]) },
		func() { s.Write("keys.toml", "") },
		func() { harness.Must(t, os.Remove(s.Path("keys.toml"))) },
		func() { s.Write("keys.toml", harness.KeyTable("first", firstHash)+harness.KeyTable("second", second)) },
	} {
		spoil()
		harness.Eventually(t, "the log to report the file", func() bool { return strings.Count(s.Logs.String(), kept) > i })
		s.Get(t, "/", second).PassedAs(t, harness.KeyHolder("second"))
		s.Get(t, "/", late).Refused(t, 401, "invalid_credential")
	}

	s.Write("keys.toml", whole)
	s.AwaitStatus(t, second, 401).Refused(t, 401, "invalid_credential")
	s.Get(t, "/", late).Refused(t, 401, "key_expired")
	s.Get(t, "/reports", first).PassedAs(t, harness.Identity{"Method": "api_key", "Source": "first", "Roles": "reader"})

	s.Write("keys.toml", harness.KeyTable("renamed", secondHash))
	s.AwaitStatus(t, second, 200).PassedAs(t, harness.KeyHolder("renamed"))
}

// countGoroutines counts those that have the text in their stack.
func countGoroutines(s *harness.Server, text string) (count int) {
	s.T.Helper()
	for _, group := range regexp.MustCompile(`(?m)^(\d+) @.*\n(?:#.*\n)*`).FindAllStringSubmatch(s.Admin("GET", "/debug/pprof/goroutine?debug=1", ""), -1) {
		if n, _ := strconv.Atoi(group[1]); strings.Contains(group[0], text) {
			count += n
		}
	}
	return count
}

func TestFiftyReloadsLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	s, provider := harness.NewServer(t), harness.NewKeyServer(t, harness.Publishing(t, "known"))
	key, hash := harness.NewAPIKey(t)
	s.Write("keys.toml", harness.KeyTable("pipeline", hash))
	// Caddy's proxy would keep an idle connection for each config.
	s.Start(harness.Site("", harness.Guarded(harness.FetchingBlock(provider.URL, "")+"api_keys_file keys.toml")+" {\ntransport http {\nkeepalive off\n}\n}"))
	s.Logs.Await(t, harness.KeysFetched)
	provider.Answer(harness.Failing) // from now on, only kept keys can verify
	config := s.Admin("GET", "/config/", "")
	reload := func() {
		harness.Must(t, s.ReplaceListeners(func() error { s.Admin("POST", "/load", config); return nil }))
		s.Get(t, "/", harness.TokenWithID(t, "known")).PassedAs(t, harness.Alice)
		s.Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))
		s.HTTP.CloseIdleConnections() // their goroutines would count
	}
	const watchers, fetchers = "apikey.WatchFile", "jwks.(*Remote).run"
	reload()
	afterOne := countGoroutines(s, "")
	for range 49 {
		reload()
	}
	harness.Eventually(t, "as few goroutines as after one reload", func() bool {
		return countGoroutines(s, "") <= afterOne && countGoroutines(s, watchers) == 1 && countGoroutines(s, fetchers) == 1
	})
	if got := provider.Fetches.Load(); got != 1 {
		t.Errorf("%d fetches, want only the first", got)
	}

	s.Reload(harness.Gateway("api_key pipeline " + hash))
	harness.Eventually(t, "the watcher and the fetcher to end", func() bool { return countGoroutines(s, watchers)+countGoroutines(s, fetchers) == 0 })
}
