package test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func keyTable(name, hash string) string { return fmt.Sprintf("[keys.%s]\nhashes = [%q]\n", name, hash) }

func TestKeysFileIsAppliedLive(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	keygen := func(name string) (key, hash string) {
		output, err := s.caddy("authgate", "keygen", "--json", "--name", name, "--file", "keys.toml")
		must(t, err)
		var made struct{ Key, Hash string }
		must(t, json.Unmarshal([]byte(output), &made))
		return made.Key, made.Hash
	}
	first, firstHash := keygen("first")
	s.start(gateway("api_keys_file keys.toml\nroute /reports {\nrequire role reader\n}"))
	s.get(t, "/", first).passedAs(t, keyHolder("first"))
	s.get(t, "/reports", first).refused(t, 403, "forbidden")

	second, secondHash := keygen("second")
	s.awaitStatus(t, second, 200).passedAs(t, keyHolder("second"))

	// The cut loses the end of a key, and with it the date on which it expired.
	late, lateHash := newAPIKey(t)
	whole := keyTable("first", firstHash) + "roles = [\"reader\"]\n" + keyTable("late", lateHash) + "expires = 2020-01-31\n"
	const kept = "keeping the previous keys"
	for i, spoil := range []func(){
		func() { s.write("keys.toml", whole[:len(whole)-5]) },
		func() { s.write("keys.toml", "") },
		func() { must(t, os.Remove(s.path("keys.toml"))) },
		func() { s.write("keys.toml", keyTable("first", firstHash)+keyTable("second", second)) },
	} {
		spoil()
		eventually(t, "the log to report the file", func() bool { return strings.Count(s.logs.String(), kept) > i })
		s.get(t, "/", second).passedAs(t, keyHolder("second"))
		s.get(t, "/", late).refused(t, 401, "invalid_credential")
	}

	s.write("keys.toml", whole)
	s.awaitStatus(t, second, 401).refused(t, 401, "invalid_credential")
	s.get(t, "/", late).refused(t, 401, "key_expired")
	s.get(t, "/reports", first).passedAs(t, identity{"Method": "api_key", "Source": "first", "Roles": "reader"})

	s.write("keys.toml", keyTable("renamed", secondHash))
	s.awaitStatus(t, second, 200).passedAs(t, keyHolder("renamed"))
}

// admin calls the server's admin API.
func (s *server) admin(method, path, body string) string {
	s.t.Helper()
	var address string
	for _, variable := range s.env {
		if value, found := strings.CutPrefix(variable, "CADDY_ADMIN="); found {
			address = value
		}
	}
	out, err := http.NewRequest(method, "http://"+address+path, strings.NewReader(body))
	must(s.t, err)
	out.Close = true // a load restarts the admin server
	out.Header = http.Header{"Content-Type": {"application/json"}, "Cache-Control": {"must-revalidate"}}
	response, err := s.http.Do(out)
	must(s.t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	must(s.t, err)
	if response.StatusCode != http.StatusOK {
		s.t.Fatalf("%s %s: %s", method, path, text)
	}
	return string(text)
}

// goroutines counts those that have the text in their stack.
func (s *server) goroutines(text string) (count int) {
	s.t.Helper()
	for _, group := range regexp.MustCompile(`(?m)^(\d+) @.*\n(?:#.*\n)*`).FindAllStringSubmatch(s.admin("GET", "/debug/pprof/goroutine?debug=1", ""), -1) {
		if n, _ := strconv.Atoi(group[1]); strings.Contains(group[0], text) {
			count += n
		}
	}
	return count
}

func TestFiftyReloadsLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	s, provider := newServer(t), newKeyServer(t, publishing(t, "known"))
	key, hash := newAPIKey(t)
	s.write("keys.toml", keyTable("pipeline", hash))
	// Caddy's proxy would keep an idle connection for each config.
	s.start(site("", guarded(fetchingBlock(provider.url, "")+"api_keys_file keys.toml")+" {\ntransport http {\nkeepalive off\n}\n}"))
	s.logs.await(t, keysFetched)
	provider.answer(failing) // from now on, only kept keys can verify
	config := s.admin("GET", "/config/", "")
	reload := func() {
		must(t, s.replaceListeners(func() error { s.admin("POST", "/load", config); return nil }))
		s.get(t, "/", tokenWithID(t, "known")).passedAs(t, alice)
		s.get(t, "/", key).passedAs(t, keyHolder("pipeline"))
		s.http.CloseIdleConnections() // their goroutines would count
	}
	const watchers, fetchers = "apikey.WatchFile", "jwks.(*Remote).run"
	reload()
	afterOne := s.goroutines("")
	for range 49 {
		reload()
	}
	eventually(t, "as few goroutines as after one reload", func() bool {
		return s.goroutines("") <= afterOne && s.goroutines(watchers) == 1 && s.goroutines(fetchers) == 1
	})
	if got := provider.fetches.Load(); got != 1 {
		t.Errorf("%d fetches, want only the first", got)
	}

	s.reload(gateway("api_key pipeline " + hash))
	eventually(t, "the watcher and the fetcher to end", func() bool { return s.goroutines(watchers)+s.goroutines(fetchers) == 0 })
}
