package test

import (
	"encoding/json"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

const otherApp = "app other {\npublic_token public_other\n}\n"

func TestAnAppsAbsenceOnlySuspendsItsSessions(t *testing.T) {
	t.Parallel()
	_, hash := harness.NewAPIKey(t)
	both := harness.Gateway(harness.WebApp("") + otherApp)
	s := harness.StartServer(t, both)
	g, bystander := s.Granted(t, harness.Upgrading()), s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": "public_other"}))
	suspended := func(code string) {
		t.Helper()
		s.Do(t, g.Calling()).Refused(t, 401, code)
		s.Do(t, g.Renewing()).Refused(t, 503, "unavailable")
	}
	for _, mistake := range []func(){
		func() { s.Reload(harness.Gateway(otherApp)); suspended("token_revoked") },
		func() { s.Stop(); s.Start(harness.Gateway(otherApp)); suspended("token_revoked") },
		func() {
			s.Reload(harness.Gateway(harness.WebApp("") + "store file typo.db"))
			suspended("invalid_credential")
		},
		func() { s.Reload(harness.Gateway("api_key pipeline " + hash)); suspended("token_revoked") },
		func() { s.Reload(harness.Site("", "respond ok")) },
	} {
		mistake()
		s.Reload(both)
		s.Do(t, g.Calling()).PassedAs(t, harness.WebClient)
		g = s.Granted(t, g.Renewing())
	}

	s.Reload(harness.Gateway(otherApp))
	s.Logs.Await(t, "caddy authgate revoke --app web")
	s.OperateFails(t, "check the name", "", "revoke", "--app", "wbe")
	s.Operate(t, "", "revoke", "--app", "web")
	s.Do(t, g.Renewing()).Refused(t, 401, "invalid_credential")
	s.Reload(both)
	s.RefusesAsRevoked(t, g.Calling())
	s.Granted(t, bystander.Renewing())
}

func TestSessionsOutlastReloadsAndRestarts(t *testing.T) {
	t.Parallel()
	caddyfile := harness.Gateway(harness.WebApp(""))
	s := harness.StartServer(t, caddyfile)
	g := s.Granted(t, harness.Upgrading())
	_, takenPort, err := net.SplitHostPort(s.Upstream.Address)
	harness.Must(t, err)
	failing := func(bad string) func() {
		return func() {
			if s.TryReload(bad) == nil {
				t.Fatalf("this loaded:\n%s", bad)
			}
			s.Configure(caddyfile)
		}
	}
	validate := func() {
		s.Configure(harness.Gateway(otherApp))
		_, err := s.Caddy("validate", "--config", "Caddyfile")
		harness.Must(t, err)
		s.Configure(caddyfile)
	}
	for _, step := range []struct {
		name string
		do   func()
	}{
		{"a reload", func() { s.Reload(caddyfile) }},
		{"a reload that fails to provision", failing(harness.Gateway(otherApp) + harness.Site("second.test", harness.Guarded("api_keys_file missing.toml")))},
		{"a reload that fails to open a store", failing(harness.Gateway(otherApp) +
			harness.Site("second.test", harness.Guarded("store file Caddyfile/db\ntokens {\nissuer second\n}\n"+otherApp)))},
		{"a reload that fails to listen", failing(harness.Gateway(otherApp) + "http://:" + takenPort + " {\nrespond ok\n}\n")},
		{"validating another config", validate},
		{"a stop", func() { s.Stop(); s.Start(caddyfile) }},
		{"a kill", s.Restart},
	} {
		step.do()
		t.Log("after", step.name)
		s.Do(t, g.Calling()).PassedAs(t, harness.WebClient)
		g = s.Granted(t, g.Renewing())
	}
}

func publishedKeys(s *harness.Server) (ids []string) {
	s.T.Helper()
	var set struct{ Keys []map[string]any }
	s.Get(s.T, "/auth/jwks.json", "").Answered(s.T, &set)
	for _, key := range set.Keys {
		if key["d"] != nil {
			s.T.Error("a private key is published")
		}
		ids = append(ids, key["kid"].(string))
	}
	return ids
}

func TestChangingTheSigningKey(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	signing := func(option string) string {
		return harness.Gateway(harness.WebApp("") + "store file state.db\ntokens {\n" + option + "\n}")
	}
	output, err := s.Caddy("authgate", "keygen", "--signing", "new.key", "--algorithm", "RS256", "--json")
	harness.Must(t, err)
	var made struct{ Kid string }
	harness.Must(t, json.Unmarshal([]byte(output), &made))

	s.Start(signing(""))
	old, generated := s.Granted(t, harness.Upgrading()), publishedKeys(s)
	s.Reload(signing("algorithm EdDSA"))
	s.Do(t, old.Calling()).PassedAs(t, harness.WebClient)

	s.Reload(signing("signing_key_file new.key state.db.es256.key"))
	if got, want := publishedKeys(s), append([]string{made.Kid}, generated...); !slices.Equal(got, want) {
		t.Errorf("the keys are %q, want %q", got, want)
	}
	fresh := s.Granted(t, harness.Upgrading())
	s.Do(t, old.Calling()).PassedAs(t, harness.WebClient)

	s.Reload(signing("signing_key_file new.key"))
	s.Do(t, fresh.Calling()).PassedAs(t, harness.WebClient)
	s.Do(t, old.Calling()).Refused(t, 401, "invalid_credential")
	s.Do(t, s.Granted(t, old.Renewing()).Calling()).PassedAs(t, harness.WebClient)
}

func TestGatewaysOfOneIssuer(t *testing.T) {
	t.Parallel()
	const ownIssuer = "tokens {\nissuer own\n}\n"
	first := harness.Site("a.test", harness.Guarded(harness.WebApp("rate_limit 2/h")))
	second := func(options string) string { return harness.Site("b.test", harness.Guarded(options)) }
	s := harness.StartServer(t, first+second(harness.WebApp("rate_limit 2/h"))+harness.Site("own.test", harness.Guarded(harness.WebApp("")+ownIssuer)))
	a, b, own := s.At("a.test"), s.At("b.test"), s.At("own.test")

	g := a.Granted(t, harness.Upgrading())
	a.Do(t, g.Calling()).PassedAs(t, harness.WebClient)
	b.Do(t, g.Calling()).PassedAs(t, harness.WebClient)
	own.Do(t, g.Calling()).Refused(t, 401, "invalid_credential")
	own.Do(t, g.Renewing()).Refused(t, 401, "invalid_credential")
	renewed := b.Granted(t, g.Renewing())
	a.Do(t, g.Calling()).Refused(t, 401, "token_revoked")

	b.Granted(t, harness.Upgrading())
	a.Do(t, harness.Upgrading()).Refused(t, 429, "rate_limited")
	own.Granted(t, harness.Upgrading())

	for _, conflict := range []struct{ options, want string }{
		{harness.WebApp("rate_limit 3/h"), "distinct issuers"},
		{harness.WebApp("rate_limit 2/h") + "store file other.db", "distinct issuers"},
		{harness.WebApp("rate_limit 2/h") + "tokens {\nalgorithm EdDSA\n}", "distinct issuers"},
		{harness.WebApp("") + ownIssuer + "store file home/data/caddy/authgate/authgate.db", "name the same store"},
	} {
		if err := s.TryReload(first + second(conflict.options)); err == nil || !strings.Contains(err.Error(), conflict.want) {
			t.Errorf("with %q: %v, want %q", conflict.options, err, conflict.want)
		}
	}
	// The app is not removed while one gateway has it.
	s.Reload(first)
	a.Do(t, renewed.Calling()).PassedAs(t, harness.WebClient)
}
