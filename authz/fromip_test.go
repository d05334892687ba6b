package authz_test

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/policy/site"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/wire/credentials"
)

func TestFromIPHoldsWhereverAKeyIsAccepted(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.Routes = append(settings.Routes, gatetest.Route("/optional", gatetest.Optional), gatetest.Route("/index.php/*", gatetest.Public), gatetest.Route("/guarded", ""))
	settings.APIKeys[0].FromIP, settings.APIKeys[1].RateLimits = []string{"10.0.0.0/8", "2001:db8::1"}, gatetest.Limits(`"99/h"`)
	g := gatetest.Start(t, settings)
	from := func(address, line string, headers ...string) gatetest.Outcome {
		return g.Do(gatetest.BodyRequest(line, "", append(headers, gatetest.Peer(address))...))
	}
	for line, inside := range map[string]string{
		"GET /": gatetest.Passed, "GET /optional": gatetest.Passed, "GET /index.php/guarded": gatetest.Passed,
		"GET /auth/verify": gatetest.Answered, "POST /auth/rotate": gatetest.NotAccepted,
	} {
		for _, address := range []string{"10.1.2.3", "::ffff:10.1.2.3", "2001:db8::1"} {
			from(address, line, pipeline).Check(address, inside)
		}
		// Unlike a binding, it does not take in the rest of an IPv6 network.
		for _, address := range []string{"11.0.0.1", "2001:db8::2"} {
			from(address, line, pipeline, "X-Forwarded-For: 10.1.2.3").Check(address, gatetest.Forbidden)
			from(address, line, pipeline, early).Check("a wrong guess looks the same", tooEarly)
		}
		from("10.1.2.3", line, pipeline, early).Check("early", tooEarly)
		from("11.0.0.1", line, reports).Check("a key with other terms", inside)
	}
	from("11.0.0.1", "GET /", reports, early).Want(gatetest.Passed)
	if o := from("11.0.0.1", "GET /", pipeline); strings.Contains(o.Body.String(), "10.0.0.0") {
		t.Errorf("the refusal names the addresses: %s", o.Body)
	}
	r := gatetest.BodyRequest("GET /", "", pipeline, gatetest.Peer("10.1.2.3"))
	r.TLS = &tls.ConnectionState{}
	g.Do(r).Want(tooEarly)
	r.TLS, r.RemoteAddr = nil, "@"
	g.Do(r).Check("a Unix socket", gatetest.Forbidden)

	// The endpoints that do not look at the address give a key nothing.
	tokens := g.Upgrade(nil).Issued()
	for name, o := range map[string]gatetest.Outcome{
		"upgrade": g.Call("upgrade", gatetest.Fields{"user_id": "bob"}, pipeline),
		"child":   g.Call("child", gatetest.Fields{"refresh_token": tokens.Refresh}, pipeline),
		"token":   g.ClientCredentials(gatetest.Fields{"client_secret": gatetest.PipelineKey}),
	} {
		if o.Code != http.StatusUnauthorized {
			t.Errorf("%s: got %s", name, o.Verdict())
		}
	}
}

// laxServer is a Caddy server with trusted_proxies and without trusted_proxies_strict.
type laxServer struct{ site.Host }

func (laxServer) AddressesAreForgeable() bool                { return true }
func (laxServer) Removed(*http.Request) *credentials.Removed { return nil }
func (laxServer) Sent(r *http.Request) (string, *url.URL)    { return r.Method, r.URL }

func TestAnAddressThatTheClientCanChooseProvesNothing(t *testing.T) {
	options := authz.Options{Neighbours: site.NewNeighbours(laxServer{}), ClientIP: func(*http.Request) netip.Addr { return netip.MustParseAddr("10.1.2.3") }}
	hash := gatetest.HashOf(t, gatetest.PipelineKey)
	bound := gatetest.KeyTable("k", hash, `from_ip = ["10.0.0.0/8"]`)
	for place, settings := range map[string]config.Gateway{
		"api_key k": {APIKeys: []config.APIKey{{Name: "k", Hashes: []string{hash}, FromIP: []string{"10.0.0.0/8"}}}},
		"[keys.k]":  {APIKeysFile: gatetest.WriteFile(t, "", "keys.toml", bound)},
	} {
		if _, err := authz.New(&settings, options); err == nil || !strings.HasPrefix(err.Error(), place) || !strings.Contains(err.Error(), "trusted_proxies_strict") {
			t.Errorf("%s: got %v", place, err)
		}
	}

	path := gatetest.WriteFile(t, "", "keys.toml", gatetest.KeyTable("k", hash, ""))
	gateway, err := authz.New(&config.Gateway{APIKeysFile: path}, options)
	if err != nil || gateway.Start() != nil {
		t.Fatal("the gateway does not start: ", err)
	}
	g := &gatetest.Gate{Gateway: gateway, T: t}
	defer g.Stop()
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	gatetest.WriteFile(t, filepath.Dir(path), "keys.toml", bound)
	gatetest.Eventually(t, "the key is refused", func() bool { return g.Get(gatetest.PipelineKey).Verdict() == gatetest.Forbidden })
	if gatetest.Metrics(t)["keys_file_broken file="+path] != 1 {
		t.Error("the gauge does not tell")
	}
}
