package test

import (
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// trusting is global options under which loopback is a proxy.
func trusting(options string) string {
	return harness.WithServerOptions("trusted_proxies static 127.0.0.1/32\n" + options)
}

// comingFrom names the client, as a proxy does. The address is only ever a header's text.
func comingFrom(r harness.Request, address string) harness.Request {
	return r.With("X-Forwarded-For", address)
}

func TestBindingBehindAProxy(t *testing.T) {
	t.Parallel()
	const home, cafe = "192.0.2.1", "198.51.100.1"
	secret, hash := harness.NewAPIKey(t)
	bound := harness.Gateway(harness.WebApp("bind ip\nsecret " + hash))
	s := harness.StartServer(t, trusting("trusted_proxies_strict")+bound)

	t.Run("renewing is the way to roam", func(t *testing.T) {
		g := s.Granted(t, comingFrom(harness.Upgrading(), home))
		s.Do(t, comingFrom(g.Calling(), home)).PassedAs(t, harness.WebClient)
		s.Do(t, comingFrom(g.Calling(), cafe)).Refused(t, 406, "binding_mismatch")
		s.Do(t, g.Calling()).Refused(t, 406, "binding_mismatch")
		g = s.Granted(t, comingFrom(g.Renewing(), cafe))
		s.Do(t, comingFrom(g.Calling(), cafe)).PassedAs(t, harness.WebClient)
		s.Do(t, comingFrom(g.Calling(), home)).Refused(t, 406, "binding_mismatch")
	})
	t.Run("only what the proxy appended counts", func(t *testing.T) {
		g := s.Granted(t, comingFrom(harness.Upgrading(), home))
		s.Do(t, comingFrom(g.Calling(), home+", "+cafe)).Refused(t, 406, "binding_mismatch")
		s.Do(t, comingFrom(g.Calling(), cafe+", "+home)).PassedAs(t, harness.WebClient)
	})
	t.Run("IPv6 by its /64", func(t *testing.T) {
		g := s.Granted(t, comingFrom(harness.Upgrading(), "2001:db8:0:1::1"))
		s.Do(t, comingFrom(g.Calling(), "2001:db8:0:1:ffff::2")).PassedAs(t, harness.WebClient)
		s.Do(t, comingFrom(g.Calling(), "2001:db8:0:2::1")).Refused(t, 406, "binding_mismatch")
	})
	t.Run("the backend names the client", func(t *testing.T) {
		g := s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"user_id": "bob", "client_ip": home}).As(secret))
		s.Do(t, g.Calling()).Refused(t, 406, "binding_mismatch")
		s.Do(t, comingFrom(g.Calling(), home)).Passed(t)
	})

	if err := s.TryReload(trusting("") + bound); err == nil || !harness.ContainsAll(err.Error(), "app web: bind ip", "trusted_proxies_strict") {
		t.Errorf("without trusted_proxies_strict: %v", err)
	}
	s.Reload(trusting("") + harness.Gateway(harness.WebApp("")))
	s.Logs.Await(t, "rate_limit can be evaded", "trusted_proxies_strict")

	// Without trusted_proxies the header means nothing.
	s.Reload(bound)
	s.Do(t, comingFrom(s.Granted(t, comingFrom(harness.Upgrading(), home)).Calling(), cafe)).PassedAs(t, harness.WebClient)
}

func TestRateLimitOutlastsAReload(t *testing.T) {
	t.Parallel()
	secret, hash := harness.NewAPIKey(t)
	limited := func(rate string) string {
		return trusting("trusted_proxies_strict") + harness.Gateway(harness.WebApp("secret "+hash+"\nrate_limit "+rate))
	}
	s := harness.StartServer(t, limited("2/h"))
	g := s.Granted(t, harness.Upgrading())
	s.Reload(limited("2/h"))
	s.Granted(t, harness.Upgrading())
	s.Do(t, harness.Upgrading()).Refused(t, 429, "rate_limited")
	s.Reload(limited("2/h"))
	s.Do(t, harness.Upgrading()).Refused(t, 429, "rate_limited")

	s.Granted(t, comingFrom(harness.Upgrading(), "192.0.2.1"))
	s.Granted(t, harness.Upgrading().As(secret))
	s.Granted(t, g.Renewing())
	s.Reload(limited("off"))
	s.Granted(t, harness.Upgrading())
}
