package pins_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

type sink struct{}

func (sink) ServeHTTP(_ http.ResponseWriter, r *http.Request) error {
	if r.ContentLength > 0 {
		_, _ = io.Copy(io.Discard, r.Body)
	}
	return nil
}

func benchmark(b *testing.B, path, body string) {
	g, _ := start(b, gatetest.Route("/none", ""), pinned("/query", "", "query extra_label tenant={claim.tenant}", "drop query extra_filters"),
		pinned("/header", "", "header X-Scope-OrgID {claim.tenant}"), pinned("/json", "", "json userId {user}", "json tenant {claim.tenant}"))
	const query = "query=rate%28http_requests_total%5B5m%5D%29&start=1700000000&end=1700003600&step=15"
	w, r := httptest.NewRecorder(), gatetest.Request("POST "+path, gatetest.Bearer(g.Token(testkit.Claims{"tenant": "acme"})), gatetest.AsJSON)
	b.SetBytes(int64(len(body)))
	b.ReportAllocs()
	for b.Loop() {
		if r.URL.RawQuery = query; body != "" {
			r.Body, r.ContentLength = io.NopCloser(strings.NewReader(body)), int64(len(body))
		}
		d := g.Decide(r)
		if err := g.Serve(w, r, &d, sink{}); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkPin(b *testing.B) {
	for _, name := range []string{"none", "query", "header"} {
		b.Run(name, func(b *testing.B) { benchmark(b, "/"+name, "") })
	}
}

func BenchmarkPinJSON(b *testing.B) {
	const event = `{"event":"page_view","userId":"typed-by-the-client","at":1700000000123,"properties":{"url":"https://shop.example.com/cart?step=2","items":[1,2,3],"total":12.5,"new":true}}` + "\n"
	for _, size := range []int{10e3, 100e3, 1e6, 10e6} {
		b.Run(fmt.Sprint(size), func(b *testing.B) { benchmark(b, "/json", strings.Repeat(event, size/len(event))) })
	}
}
