package test

import "testing"

// trusting is global options under which loopback is a proxy.
func trusting(options string) string {
	return withServerOptions("trusted_proxies static 127.0.0.1/32\n" + options)
}

// from names the client, as a proxy does. The address is only ever a header's text.
func (r request) from(address string) request { return r.with("X-Forwarded-For", address) }

func TestBindingBehindAProxy(t *testing.T) {
	t.Parallel()
	const home, cafe = "192.0.2.1", "198.51.100.1"
	secret, hash := newAPIKey(t)
	bound := gateway(webApp("bind ip\nsecret " + hash))
	s := startServer(t, trusting("trusted_proxies_strict")+bound)

	t.Run("renewing is the way to roam", func(t *testing.T) {
		g := s.granted(t, upgrading().from(home))
		s.do(t, g.calling().from(home)).passedAs(t, webClient)
		s.do(t, g.calling().from(cafe)).refused(t, 406, "binding_mismatch")
		s.do(t, g.calling()).refused(t, 406, "binding_mismatch")
		g = s.granted(t, g.renewing().from(cafe))
		s.do(t, g.calling().from(cafe)).passedAs(t, webClient)
		s.do(t, g.calling().from(home)).refused(t, 406, "binding_mismatch")
	})
	t.Run("only what the proxy appended counts", func(t *testing.T) {
		g := s.granted(t, upgrading().from(home))
		s.do(t, g.calling().from(home+", "+cafe)).refused(t, 406, "binding_mismatch")
		s.do(t, g.calling().from(cafe+", "+home)).passedAs(t, webClient)
	})
	t.Run("IPv6 by its /64", func(t *testing.T) {
		g := s.granted(t, upgrading().from("2001:db8:0:1::1"))
		s.do(t, g.calling().from("2001:db8:0:1:ffff::2")).passedAs(t, webClient)
		s.do(t, g.calling().from("2001:db8:0:2::1")).refused(t, 406, "binding_mismatch")
	})
	t.Run("the backend names the client", func(t *testing.T) {
		g := s.granted(t, post("/auth/upgrade", fields{"user_id": "bob", "client_ip": home}).as(secret))
		s.do(t, g.calling()).refused(t, 406, "binding_mismatch")
		s.do(t, g.calling().from(home)).passed(t)
	})

	if err := s.tryReload(trusting("") + bound); err == nil || !containsAll(err.Error(), "app web: bind ip", "trusted_proxies_strict") {
		t.Errorf("without trusted_proxies_strict: %v", err)
	}
	s.reload(trusting("") + gateway(webApp("")))
	s.logs.await(t, "rate_limit can be evaded", "trusted_proxies_strict")

	// Without trusted_proxies the header means nothing.
	s.reload(bound)
	s.do(t, s.granted(t, upgrading().from(home)).calling().from(cafe)).passedAs(t, webClient)
}

func TestRateLimitOutlastsAReload(t *testing.T) {
	t.Parallel()
	secret, hash := newAPIKey(t)
	limited := func(rate string) string {
		return trusting("trusted_proxies_strict") + gateway(webApp("secret "+hash+"\nrate_limit "+rate))
	}
	s := startServer(t, limited("2/h"))
	g := s.granted(t, upgrading())
	s.reload(limited("2/h"))
	s.granted(t, upgrading())
	s.do(t, upgrading()).refused(t, 429, "rate_limited")
	s.reload(limited("2/h"))
	s.do(t, upgrading()).refused(t, 429, "rate_limited")

	s.granted(t, upgrading().from("192.0.2.1"))
	s.granted(t, upgrading().as(secret))
	s.granted(t, g.renewing())
	s.reload(limited("off"))
	s.granted(t, upgrading())
}
