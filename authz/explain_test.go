package authz_test

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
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
