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
	"github.com/authgate/authgate/test/harness"
)

// wantNoState expects only the files that any Caddy writes, and the test's own.
func wantNoState(s *harness.Server, own ...string) {
	s.T.Helper()
	known := append(own, "Caddyfile", "autosave.json", "instance.uuid", "last_clean.json", "storage_clean.lock")
	for _, name := range s.Files() {
		// Caddy's storage writes through temporary files named by a number.
		if base := path.Base(name); !slices.Contains(known, base) && strings.Trim(base, "0123456789") != "" {
			s.T.Errorf("%s was written", name)
		}
	}
}

func TestBadReloadChangesNothing(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Gateway(harness.JWTBlock(t, "rotate 2h")+"api_key pipeline "+hash))
	next := s.Get(t, "/", harness.DueToken(t, nil)).Successor(t)
	s.Write("private.pem", testkit.KeyFor(t, "ES256").PrivatePEM)
	s.Logs.Forbid(strings.Split(testkit.KeyFor(t, "ES256").PrivatePEM, "\n")[1])
	s.Write("misspelt/moose.config.toml", harness.MooseJWT(t)+"enforce_on_all_ingest_api = true\n")

	// Each of these would open every path, were any part of it applied.
	open := harness.JWTBlock(t, "rotate 2h") + "route /* public\n"
	for _, c := range []struct{ caddyfile, cause string }{
		{harness.Gateway(open + "enforce_jwts"), "enforce_jwts"},
		{harness.Gateway(open + "route /a {\nallow nobody\n}"), "nobody"},
		{harness.Gateway(open + "api_key other {env.NOT_SET}"), "NOT_SET"},
		{harness.Gateway(open + "api_key other " + key), "plain key"},
		{harness.Gateway(open + "jwt other {\nissuer a\naudience b\nkey_file missing.pem\n}"), "missing.pem"},
		{harness.Gateway(open + "jwt other {\nissuer a\naudience b\nkey_file private.pem\n}"), "private key"},
		{harness.Gateway(open + "moose misspelt"), "enforce_on_all_ingest_api"},
		{harness.Gateway(open + "store file private.pem/state.db"), "private.pem"},
		// This one fails outside the gateway, after it was set up.
		{harness.Gateway(open) + harness.Site("z.test", "basic_auth {\nuser not-a-hash\n}"), "base64"},
	} {
		if err := s.TryReload(c.caddyfile); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("want an error about %s, got %v", c.cause, err)
		}
		s.Get(t, "/", "").Refused(t, 401, "missing_credential")
		s.Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))
		s.Get(t, "/", next).PassedAs(t, harness.Alice)
		s.Get(t, "/", harness.DueToken(t, nil)).Successor(t) // the store is still open
	}
}

func TestReloadForgetsRemovedCredentials(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	kept, keptHash := harness.NewAPIKey(t)
	removed, removedHash := harness.NewAPIKey(t)
	before, after := testkit.KeyFor(t, "ES256"), testkit.NamedKey(t, "ES256", "next")
	options := "jwt {\nissuer *\naudience *\nkey_file public.pem\n}\napi_key pipeline " + keptHash
	s.Write("public.pem", before.PublicPEM)
	s.Start(harness.Gateway(options + " " + removedHash))
	old := harness.TokenOf(t, before, nil)
	s.Get(t, "/", old).PassedAs(t, harness.Alice)
	s.Get(t, "/", removed).PassedAs(t, harness.KeyHolder("pipeline"))

	s.Write("public.pem", after.PublicPEM)
	traffic, stop := context.WithTimeout(t.Context(), harness.Patience)
	var callers sync.WaitGroup
	defer callers.Wait()
	defer stop()
	callers.Go(func() {
		for ; traffic.Err() == nil; time.Sleep(5 * time.Millisecond) {
			// Caddy may drop a connection as it swaps listeners; a wrong answer would be ours.
			if got, err := s.Try(harness.Request{Path: "/", Bearer: kept}); err == nil && got.Status != 200 {
				t.Errorf("during the reload, %s", got)
			}
		}
	})
	s.Reload(harness.Gateway(options))
	stop()
	callers.Wait()
	s.HTTP.CloseIdleConnections()

	s.Get(t, "/", old).Refused(t, 401, "invalid_credential")
	s.Get(t, "/", removed).Refused(t, 401, "invalid_credential")
	s.Get(t, "/", harness.TokenOf(t, after, nil)).PassedAs(t, harness.Alice)
	s.Get(t, "/", kept).PassedAs(t, harness.KeyHolder("pipeline"))

	s.Stop()
	wantNoState(s, "public.pem")
}

func TestOneServerPerStore(t *testing.T) {
	t.Parallel()
	first, second := harness.NewServer(t), harness.NewServer(t)
	store := first.Path("state/tokens.db")
	caddyfile := harness.Gateway(harness.JWTBlock(t, "rotate 2h") + "store file `" + store + "`")

	first.Configure(caddyfile)
	_, err := first.Caddy("validate", "--config", "Caddyfile")
	harness.Must(t, err)
	wantNoState(first)

	first.Start(caddyfile)
	next := first.Get(t, "/", harness.DueToken(t, nil)).Successor(t)
	_, err = first.Caddy("validate", "--config", "Caddyfile")
	harness.Must(t, err)
	first.Configure(harness.Gateway("api_key pipeline {env.NOT_SET}"))
	if _, err := first.Caddy("validate", "--config", "Caddyfile"); err == nil || !strings.Contains(err.Error(), "NOT_SET") {
		t.Errorf("validating a bad config gave %v", err)
	}

	if err := second.TryStart(caddyfile); err == nil || !harness.ContainsAll(err.Error(), store, "another") {
		t.Fatalf("a second server on the store gave %v", err)
	}
	first.Get(t, "/", harness.DueToken(t, nil)).Successor(t)

	// A config without the store lets go of it.
	first.Reload(harness.Gateway(harness.JWTBlock(t, "")))
	second.Start(caddyfile)
	second.Get(t, "/", next).PassedAs(t, harness.Alice)
}
