package authz_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// FuzzCredentials holds that only a real key passes, and that net/http finds
// no credential in what the upstream gets. "$" stands for the key.
func FuzzCredentials(f *testing.F) {
	f.Add("Bearer $", "x", "access_token=x&a=1", "a=1; session=x")
	f.Add("Basic x", "", "access%5ftoken=$", `session="x"`)
	f.Add("", "", "", "session =x;session=$")
	g := gatetest.Start(f, gatetest.Everywhere(f, gatetest.Route("/", gatetest.Optional)))
	fill := strings.NewReplacer("$", gatetest.PipelineKey).Replace
	f.Fuzz(func(t *testing.T, authorization, apiKey, query, cookie string) {
		r := gatetest.Request("GET /", "Authorization: "+fill(authorization), "X-Api-Key: "+fill(apiKey), "Cookie: "+fill(cookie))
		r.URL.RawQuery = fill(query)
		o := g.Do(r)
		if o.Forwarded == nil {
			if !slices.Contains([]int{400, 401, 431}, o.Code) || strings.Contains(o.Body.String(), gatetest.PipelineKey) {
				t.Fatalf("refused with %d %s", o.Code, o.Body)
			}
			return
		}
		h := o.Forwarded.Header
		if h.Get("X-Authgate-Source") != "" && !strings.Contains(authorization+apiKey+query+cookie, "$") {
			t.Fatal("a request without the key got an identity")
		}
		if h["Authorization"] != nil || h["X-Api-Key"] != nil || o.Forwarded.URL.Query().Has("access_token") || len(o.Forwarded.CookiesNamed("session")) > 0 {
			t.Fatalf("a credential was forwarded in %v or %s", h, o.Forwarded.URL)
		}
	})
}
