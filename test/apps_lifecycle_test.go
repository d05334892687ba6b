package test

import (
	"encoding/json"
	"net"
	"slices"
	"strings"
	"testing"
)

const otherApp = "app other {\npublic_token public_other\n}\n"

func TestAnAppsAbsenceOnlySuspendsItsSessions(t *testing.T) {
	t.Parallel()
	_, hash := newAPIKey(t)
	both := gateway(webApp("") + otherApp)
	s := startServer(t, both)
	g, bystander := s.granted(t, upgrading()), s.granted(t, post("/auth/upgrade", fields{"public_token": "public_other"}))
	suspended := func(code string) {
		t.Helper()
		s.do(t, g.calling()).refused(t, 401, code)
		s.do(t, g.renewing()).refused(t, 503, "unavailable")
	}
	for _, mistake := range []func(){
		func() { s.reload(gateway(otherApp)); suspended("token_revoked") },
		func() { s.stop(); s.start(gateway(otherApp)); suspended("token_revoked") },
		func() { s.reload(gateway(webApp("") + "store file typo.db")); suspended("invalid_credential") },
		func() { s.reload(gateway("api_key pipeline " + hash)); suspended("token_revoked") },
		func() { s.reload(site("", "respond ok")) },
	} {
		mistake()
		s.reload(both)
		s.do(t, g.calling()).passedAs(t, webClient)
		g = s.granted(t, g.renewing())
	}

	s.reload(gateway(otherApp))
	s.logs.await(t, "caddy authgate revoke --app web")
	s.operateFails(t, "check the name", "", "revoke", "--app", "wbe")
	s.operate(t, "", "revoke", "--app", "web")
	s.do(t, g.renewing()).refused(t, 401, "invalid_credential")
	s.reload(both)
	s.refusesAsRevoked(t, g.calling())
	s.granted(t, bystander.renewing())
}

func TestSessionsOutlastReloadsAndRestarts(t *testing.T) {
	t.Parallel()
	caddyfile := gateway(webApp(""))
	s := startServer(t, caddyfile)
	g := s.granted(t, upgrading())
	_, takenPort, err := net.SplitHostPort(s.upstream.address)
	must(t, err)
	failing := func(bad string) func() {
		return func() {
			if s.tryReload(bad) == nil {
				t.Fatalf("this loaded:\n%s", bad)
			}
			s.configure(caddyfile)
		}
	}
	validate := func() {
		s.configure(gateway(otherApp))
		_, err := s.caddy("validate", "--config", "Caddyfile")
		must(t, err)
		s.configure(caddyfile)
	}
	for _, step := range []struct {
		name string
		do   func()
	}{
		{"a reload", func() { s.reload(caddyfile) }},
		{"a reload that fails to provision", failing(gateway(otherApp) + site("second.test", guarded("api_keys_file missing.toml")))},
		{"a reload that fails to open a store", failing(gateway(otherApp) + site("second.test", guarded("store file Caddyfile/db\ntokens {\nissuer second\n}\n"+otherApp)))},
		{"a reload that fails to listen", failing(gateway(otherApp) + "http://:" + takenPort + " {\nrespond ok\n}\n")},
		{"validating another config", validate},
		{"a stop", func() { s.stop(); s.start(caddyfile) }},
		{"a kill", s.restart},
	} {
		step.do()
		t.Log("after", step.name)
		s.do(t, g.calling()).passedAs(t, webClient)
		g = s.granted(t, g.renewing())
	}
}

func (s *server) publishedKeys() (ids []string) {
	s.t.Helper()
	var set struct{ Keys []map[string]any }
	s.get(s.t, "/auth/jwks.json", "").answered(s.t, &set)
	for _, key := range set.Keys {
		if key["d"] != nil {
			s.t.Error("a private key is published")
		}
		ids = append(ids, key["kid"].(string))
	}
	return ids
}

func TestChangingTheSigningKey(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	signing := func(option string) string {
		return gateway(webApp("") + "store file state.db\ntokens {\n" + option + "\n}")
	}
	output, err := s.caddy("authgate", "keygen", "--signing", "new.key", "--algorithm", "RS256", "--json")
	must(t, err)
	var made struct{ Kid string }
	must(t, json.Unmarshal([]byte(output), &made))

	s.start(signing(""))
	old, generated := s.granted(t, upgrading()), s.publishedKeys()
	s.reload(signing("algorithm EdDSA"))
	s.do(t, old.calling()).passedAs(t, webClient)

	s.reload(signing("signing_key_file new.key state.db.es256.key"))
	if got, want := s.publishedKeys(), append([]string{made.Kid}, generated...); !slices.Equal(got, want) {
		t.Errorf("the keys are %q, want %q", got, want)
	}
	fresh := s.granted(t, upgrading())
	s.do(t, old.calling()).passedAs(t, webClient)

	s.reload(signing("signing_key_file new.key"))
	s.do(t, fresh.calling()).passedAs(t, webClient)
	s.do(t, old.calling()).refused(t, 401, "invalid_credential")
	s.do(t, s.granted(t, old.renewing()).calling()).passedAs(t, webClient)
}

func TestGatewaysOfOneIssuer(t *testing.T) {
	t.Parallel()
	const ownIssuer = "tokens {\nissuer own\n}\n"
	first := site("a.test", guarded(webApp("rate_limit 2/h")))
	second := func(options string) string { return site("b.test", guarded(options)) }
	s := startServer(t, first+second(webApp("rate_limit 2/h"))+site("own.test", guarded(webApp("")+ownIssuer)))
	a, b, own := s.at("a.test"), s.at("b.test"), s.at("own.test")

	g := a.granted(t, upgrading())
	a.do(t, g.calling()).passedAs(t, webClient)
	b.do(t, g.calling()).passedAs(t, webClient)
	own.do(t, g.calling()).refused(t, 401, "invalid_credential")
	own.do(t, g.renewing()).refused(t, 401, "invalid_credential")
	renewed := b.granted(t, g.renewing())
	a.do(t, g.calling()).refused(t, 401, "token_revoked")

	b.granted(t, upgrading())
	a.do(t, upgrading()).refused(t, 429, "rate_limited")
	own.granted(t, upgrading())

	for _, conflict := range []struct{ options, want string }{
		{webApp("rate_limit 3/h"), "distinct issuers"},
		{webApp("rate_limit 2/h") + "store file other.db", "distinct issuers"},
		{webApp("rate_limit 2/h") + "tokens {\nalgorithm EdDSA\n}", "distinct issuers"},
		{webApp("") + ownIssuer + "store file home/data/caddy/authgate/authgate.db", "name the same store"},
	} {
		if err := s.tryReload(first + second(conflict.options)); err == nil || !strings.Contains(err.Error(), conflict.want) {
			t.Errorf("with %q: %v, want %q", conflict.options, err, conflict.want)
		}
	}
	// The app is not removed while one gateway has it.
	s.reload(first)
	a.do(t, renewed.calling()).passedAs(t, webClient)
}
