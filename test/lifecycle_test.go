package test

import (
	"context"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// wantNoState expects only the files that any Caddy writes, and the test's own.
func (s *server) wantNoState(own ...string) {
	s.t.Helper()
	known := append(own, "Caddyfile", "autosave.json", "instance.uuid", "last_clean.json", "storage_clean.lock")
	for _, name := range s.files() {
		// Caddy's storage writes through temporary files named by a number.
		if base := path.Base(name); !slices.Contains(known, base) && strings.Trim(base, "0123456789") != "" {
			s.t.Errorf("%s was written", name)
		}
	}
}

func TestBadReloadChangesNothing(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	s := startServer(t, gateway(jwtBlock(t, "rotate 2h")+"api_key pipeline "+hash))
	next := s.get(t, "/", dueToken(t, nil)).successor(t)
	s.write("private.pem", testkit.KeyFor(t, "ES256").PrivatePEM)
	s.logs.forbid(strings.Split(testkit.KeyFor(t, "ES256").PrivatePEM, "\n")[1])
	s.write("misspelt/moose.config.toml", mooseJWT(t)+"enforce_on_all_ingest_api = true\n")

	// Each of these would open every path, were any part of it applied.
	open := jwtBlock(t, "rotate 2h") + "route /* public\n"
	for _, c := range []struct{ caddyfile, cause string }{
		{gateway(open + "enforce_jwts"), "enforce_jwts"},
		{gateway(open + "route /a {\nallow nobody\n}"), "nobody"},
		{gateway(open + "api_key other {env.NOT_SET}"), "NOT_SET"},
		{gateway(open + "api_key other " + key), "plain key"},
		{gateway(open + "jwt other {\nissuer a\naudience b\nkey_file missing.pem\n}"), "missing.pem"},
		{gateway(open + "jwt other {\nissuer a\naudience b\nkey_file private.pem\n}"), "private key"},
		{gateway(open + "moose misspelt"), "enforce_on_all_ingest_api"},
		{gateway(open + "store file private.pem/state.db"), "private.pem"},
		// This one fails outside the gateway, after it was set up.
		{gateway(open) + site("z.test", "basic_auth {\nuser not-a-hash\n}"), "base64"},
	} {
		if err := s.tryReload(c.caddyfile); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("want an error about %s, got %v", c.cause, err)
		}
		s.get(t, "/", "").refused(t, 401, "missing_credential")
		s.get(t, "/", key).passedAs(t, keyHolder("pipeline"))
		s.get(t, "/", next).passedAs(t, alice)
		s.get(t, "/", dueToken(t, nil)).successor(t) // the store is still open
	}
}

func TestReloadForgetsRemovedCredentials(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	kept, keptHash := newAPIKey(t)
	removed, removedHash := newAPIKey(t)
	before, after := testkit.KeyFor(t, "ES256"), testkit.NamedKey(t, "ES256", "next")
	options := "jwt {\nissuer *\naudience *\nkey_file public.pem\n}\napi_key pipeline " + keptHash
	s.write("public.pem", before.PublicPEM)
	s.start(gateway(options + " " + removedHash))
	old := tokenOf(t, before, nil)
	s.get(t, "/", old).passedAs(t, alice)
	s.get(t, "/", removed).passedAs(t, keyHolder("pipeline"))

	s.write("public.pem", after.PublicPEM)
	traffic, stop := context.WithTimeout(t.Context(), patience)
	var callers sync.WaitGroup
	defer callers.Wait()
	defer stop()
	callers.Go(func() {
		for ; traffic.Err() == nil; time.Sleep(5 * time.Millisecond) {
			// Caddy may drop a connection as it swaps listeners; a wrong answer would be ours.
			if got, err := s.try(request{path: "/", bearer: kept}); err == nil && got.status != 200 {
				t.Errorf("during the reload, %s", got)
			}
		}
	})
	s.reload(gateway(options))
	stop()
	callers.Wait()
	s.http.CloseIdleConnections()

	s.get(t, "/", old).refused(t, 401, "invalid_credential")
	s.get(t, "/", removed).refused(t, 401, "invalid_credential")
	s.get(t, "/", tokenOf(t, after, nil)).passedAs(t, alice)
	s.get(t, "/", kept).passedAs(t, keyHolder("pipeline"))

	s.stop()
	s.wantNoState("public.pem")
}

func TestOneServerPerStore(t *testing.T) {
	t.Parallel()
	first, second := newServer(t), newServer(t)
	store := first.path("state/tokens.db")
	caddyfile := gateway(jwtBlock(t, "rotate 2h") + "store file `" + store + "`")

	first.configure(caddyfile)
	_, err := first.caddy("validate", "--config", "Caddyfile")
	must(t, err)
	first.wantNoState()

	first.start(caddyfile)
	next := first.get(t, "/", dueToken(t, nil)).successor(t)
	_, err = first.caddy("validate", "--config", "Caddyfile")
	must(t, err)
	first.configure(gateway("api_key pipeline {env.NOT_SET}"))
	if _, err := first.caddy("validate", "--config", "Caddyfile"); err == nil || !strings.Contains(err.Error(), "NOT_SET") {
		t.Errorf("validating a bad config gave %v", err)
	}

	if err := second.tryStart(caddyfile); err == nil || !containsAll(err.Error(), store, "another") {
		t.Fatalf("a second server on the store gave %v", err)
	}
	first.get(t, "/", dueToken(t, nil)).successor(t)

	// A config without the store lets go of it.
	first.reload(gateway(jwtBlock(t, "")))
	second.start(caddyfile)
	second.get(t, "/", next).passedAs(t, alice)
}
