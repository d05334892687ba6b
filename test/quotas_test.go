package test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// wantStanding expects the headers of one limit. The tests' periods are so long that no request comes back.
func wantStanding(t *testing.T, got harness.Reply, limit, remaining int) {
	t.Helper()
	h := got.Header
	if have, want := fmt.Sprint(h["Ratelimit-Limit"], h["Ratelimit-Remaining"]), fmt.Sprintf("[%d] [%d]", limit, remaining); have != want {
		t.Errorf("%s with limit and remaining %s, want %s", got, have, want)
	}
	if reset, _ := strconv.Atoi(h.Get("RateLimit-Reset")); reset < 1 {
		t.Errorf("%s with RateLimit-Reset %q", got, h["Ratelimit-Reset"])
	}
	if exposed := strings.Join(h.Values("Access-Control-Expose-Headers"), ","); !harness.ContainsAll(exposed, "RateLimit-Limit", "RateLimit-Remaining", "RateLimit-Reset") {
		t.Errorf("%s exposes only %q", got, exposed)
	}
}

func tenantToken(t *testing.T, user string, tenant any) string {
	t.Helper()
	return harness.Token(t, testkit.Claims{"sub": user, "tenant": tenant})
}

func TestLimitsOfTenantsAndKeys(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	keys, hashes := map[string]string{}, map[string]string{}
	for _, name := range []string{"acme", "acme-filed", "capped", "capped-filed"} {
		keys[name], hashes[name] = harness.NewAPIKey(t)
	}
	s.Write("keys.toml", harness.KeyTable("acme-filed", hashes["acme-filed"])+"claims = { tenant = \"acme\" }\n"+
		harness.KeyTable("capped-filed", hashes["capped-filed"])+`rate_limit = ["9/h", { rate = "3/d", status = 503 }]`)
	s.Start(harness.Gateway(harness.JWTBlock(t, "") + `api_keys_file keys.toml
		api_key acme ` + hashes["acme"] + ` {
			claim tenant acme
		}
		api_key capped ` + hashes["capped"] + ` {
			rate_limit 9/h
			rate_limit 3/d {
				status 503
			}
		}
		route /query {
			rate_limit 2/d
			rate_limit 4/7d {
				per tenant
				status 503
			}
		}
		route /once {
			rate_limit 1/d
		}`))

	t.Run("a tenant's tokens and keys count together", func(t *testing.T) {
		alice, bob := tenantToken(t, "alice", "acme"), tenantToken(t, "bob", "acme")
		for _, step := range []struct {
			credential               string
			status, limit, remaining int
		}{
			{alice, 200, 2, 1}, {alice, 200, 2, 0}, {alice, 429, 2, 0}, // which leaves the tenant two
			{keys["acme"], 200, 4, 1}, {keys["acme-filed"], 200, 4, 0}, {bob, 503, 4, 0}, {keys["acme"], 503, 4, 0},
			{tenantToken(t, "bob", 42), 200, 2, 1}, // the 503 has used up nothing of bob's
		} {
			got := s.Get(t, "/query", step.credential)
			if wantStanding(t, got, step.limit, step.remaining); step.status == 200 {
				got.Passed(t)
				continue
			}
			got.Refused(t, step.status, "rate_limited")
			harness.WantHeader(t, got.Header, "RateLimit-Reset", got.Header.Get("Retry-After"))
		}
	})
	t.Run("without the claim", func(t *testing.T) {
		for _, credential := range []string{harness.Token(t, nil), tenantToken(t, "carol", ""), tenantToken(t, "carol", []string{"acme"}), keys["capped"]} {
			s.Get(t, "/query", credential).Refused(t, 403, "forbidden")
		}
	})
	t.Run("a key's limit holds over all routes", func(t *testing.T) {
		for _, key := range []string{keys["capped"], keys["capped-filed"]} {
			wantStanding(t, s.Get(t, "/a", key), 3, 2)
			wantStanding(t, s.Get(t, "/once", key), 1, 0)
			s.Get(t, "/once", key).Refused(t, 429, "rate_limited")
			s.Get(t, "/b", key).Passed(t)
			s.Get(t, "/c", key).Refused(t, 503, "rate_limited")
		}
	})
	t.Run("a change of the keys file gives no new allowance", func(t *testing.T) {
		s.Write("keys.toml", harness.KeyTable("capped-filed", hashes["capped-filed"])+`rate_limit = { rate = "3/d", status = 503 }`)
		s.AwaitStatus(t, keys["acme-filed"], 401)
		s.Get(t, "/", keys["capped-filed"]).Refused(t, 503, "rate_limited")
	})
	harness.WantNoErrorLines(t, s.Logs)
}

func TestRateLimitHeaders(t *testing.T) {
	t.Parallel()
	const origin = "https://app.test"
	limited := func(n int, more string) string {
		return fmt.Sprintf("authgate {\n%sroute /* {\nrate_limit %d/d\n}\n%s\n}\n", harness.JWTBlock(t, ""), n, more)
	}
	const proxy, sorry = "reverse_proxy {$UPSTREAM}\n", "handle_errors {\nrespond sorry {err.status_code}\n}\n"
	sites := map[string]struct {
		directives string
		status     int
	}{
		"proxy":           {limited(1, "") + proxy, 200},
		"cors":            {limited(1, "cors "+origin) + proxy, 200},
		"upstream-cors":   {limited(1, "cors upstream") + proxy, 200},
		"error-routes":    {limited(1, "handle_errors\ncors "+origin) + "error 502\n" + sorry, 502},
		"no-error-routes": {limited(1, "handle_errors") + "error 502\n", 502},
		"proxied-errors":  {limited(1, "handle_errors") + "error 502\nhandle_errors {\n" + proxy + "}", 200},
		"tight-outside":   {"route {\n" + limited(1, "") + limited(5, "") + proxy + "}", 200},
		"tight-inside":    {"route {\n" + limited(6, "") + limited(1, "") + proxy + "}", 200},
	}
	caddyfile := harness.Site("trial.test", limited(1, "report_only")+proxy)
	for name, site := range sites {
		caddyfile += harness.Site(name+".test", site.directives)
	}
	s := harness.StartServer(t, caddyfile)
	s.Upstream.Handle("/own", func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusEarlyHints) // a proxy starts its headers afresh after this
		w.Header().Set("RateLimit-Remaining", "99")
		w.Header().Set("Access-Control-Expose-Headers", "X-Total")
	})

	for name, site := range sites {
		t.Run(name, func(t *testing.T) {
			r := harness.Request{Path: "/own", Bearer: harness.Token(t, testkit.Claims{"sub": name})}.With("Origin", origin)
			if name == "proxied-errors" {
				r.Path = "/" // an error route's upstream is out of the gateway's sight
			}
			first, second := s.At(name+".test").Do(t, r), s.At(name+".test").Do(t, r)
			if first.Status != site.status || second.Header.Get("Retry-After") == "" {
				t.Errorf("%s and then %s, want %d and a refusal", first, second, site.status)
			}
			if first.Seen != nil && r.Path == "/own" && !strings.Contains(first.Header.Get("Access-Control-Expose-Headers"), "X-Total") {
				t.Errorf("%s no longer exposes the upstream's header", first)
			}
			for _, got := range []harness.Reply{first, second} {
				if wantStanding(t, got, 1, 0); strings.Contains(site.directives, origin) {
					harness.WantHeader(t, got.Header, "Access-Control-Allow-Origin", origin)
				}
			}
		})
	}
	for range 2 {
		got := s.At("trial.test").Get(t, "/", harness.Token(t, nil))
		got.Passed(t)
		harness.WantHeader(t, got.Header, "RateLimit-Limit")
	}
}
