package authz_test

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestExplainUsesUpNoAllowance(t *testing.T) {
	settings := &config.Gateway{
		APIKeys: []config.APIKey{{Name: "explained", Hashes: []string{"967e376a1a34b8bc1531fcb86efe857167bb964f"}}},
		Routes:  []config.Route{{Paths: []string{"/*"}, Public: true, RateLimit: &config.Rate{Count: 1, Period: config.Duration(time.Hour)}}},
	}
	running, err := authz.New(settings, authz.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = running.Close() })
	if err := running.Start(); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"", "rate_limited"} {
		if e, err := authz.Explain(settings, authz.Options{}, nil, httptest.NewRequest(http.MethodGet, "/", nil)); err != nil || !e.Allowed {
			t.Fatalf("Explain gave %+v, %v", e, err)
		}
		d := running.Decide(httptest.NewRequest(http.MethodGet, "/", nil))
		if _, _, code := d.Summary(); code != want {
			t.Errorf("the running gateway says %q, want %q", code, want)
		}
	}
}

func TestExplainSaysWhichTermsItCannotCheck(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("/", `"rate_limits": [{"rate": "2/h", "shared": true}], "max_concurrent": {"count": 3}`))
	settings.APIKeys[0].FromIP, settings.APIKeys[0].RateLimits = []string{"10.0.0.0/8"}, gatetest.Limits(`"1/m"`)
	limits := []string{"the rate_limit of 2 in 1h", "the rate_limit of 1 in 1m", "the max_concurrent of 3"}
	for address, want := range map[string][]string{"": append([]string{"the key's from_ip"}, limits...), "10.0.0.1:1": limits, "11.0.0.1:1": nil} {
		r := gatetest.Request("GET /", pipeline)
		r.RemoteAddr = address
		e, err := authz.Explain(&settings, authz.Options{DataDir: t.TempDir()}, nil, r)
		if err != nil || e.Allowed != (want != nil) || !slices.EqualFunc(e.Unchecked, want, strings.HasPrefix) {
			t.Errorf("from %q: got %+v, %v", address, e, err)
		}
	}
}

func TestExplainChecksNoBindingWithoutAnAddress(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t, gatetest.BoundTo("ip"))
	g := gatetest.Start(t, settings)
	r := gatetest.Request("GET /web", gatetest.Bearer(g.Upgrade(nil).Issued().Access))
	r.RemoteAddr = ""
	g.Stop()
	if e, err := authz.Explain(&settings, authz.Options{Now: g.Now}, nil, r); err != nil || !e.Allowed || !strings.Contains(strings.Join(e.Unchecked, " "), "the token's binding") {
		t.Errorf("got %+v, %v", e, err)
	}
}
