package authz_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

func (g *gate) mustAdmit(r *http.Request) {
	if d := g.Decide(r); d.Identity() == nil {
		g.t.Fatal("the request was refused")
	}
}

func benchmarkKnown(b *testing.B, settings config.Gateway, credential func(*gate) string) {
	settings.Routes = []config.Route{route("/health", public), route("/ingest/*", ""), route("/api/*", "")}
	g := start(b, settings)
	if settings.APIKeysFile != "" {
		eventually(b, "the watcher has read the file", func() bool { return g.logs.FilterMessageSnippet("applied").Len() > 0 })
	}
	r := request("GET /api/orders/42", bearer(credential(g)))
	g.mustAdmit(r)
	b.ReportAllocs()
	for b.Loop() {
		g.mustAdmit(r)
	}
}

func BenchmarkKnownJWT(b *testing.B) {
	key := usualKey(b)
	token := func(g *gate) string { return g.tokenBy("k", key) }
	b.Run("static", func(b *testing.B) { benchmarkKnown(b, usual(b), token) })
	b.Run("remote", func(b *testing.B) {
		benchmarkKnown(b, startProvider(b, map[string]testkit.Key{"k": key}).settings(b), token)
	})
}

func BenchmarkKnownKey(b *testing.B) {
	key := func(*gate) string { return pipelineKey }
	b.Run("1", func(b *testing.B) { benchmarkKnown(b, config.Gateway{APIKeys: usual(b).APIKeys[:1]}, key) })
	b.Run("100000", func(b *testing.B) {
		var file strings.Builder
		file.WriteString(keyTable("pipeline", hashOf(b, pipelineKey), ""))
		for i := range 100_000 - 1 {
			file.WriteString(keyTable(fmt.Sprint("key", i), fmt.Sprintf("%040x", i), ""))
		}
		benchmarkKnown(b, config.Gateway{APIKeysFile: writeFile(b, "", "keys.toml", file.String())}, key)
	})
}

// BenchmarkNewJWT sets the whole decision beside the library's check alone.
func BenchmarkNewJWT(b *testing.B) {
	const batch = 500
	for _, alg := range []string{"RS256", "ES256", "HS256"} {
		key := testkit.KeyFor(b, alg)
		tokens, requests := make([]string, batch), make([]*http.Request, batch)
		for i := range batch {
			tokens[i] = key.Sign(b, testkit.ValidClaims(epoch))
			requests[i] = request("GET /", bearer(tokens[i]))
		}
		b.Run(alg+"/gateway", func(b *testing.B) {
			settings := config.Gateway{JWT: []config.JWT{trusting(key)}}
			g := start(b, settings)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if i%batch == 0 { // a new gateway knows none of the tokens
					b.StopTimer()
					g = g.restart(settings)
					b.StartTimer()
				}
				g.mustAdmit(requests[i%batch])
			}
		})
		b.Run(alg+"/jwt.Parse", func(b *testing.B) {
			var material any = []byte(key.Secret)
			if key.Private != nil {
				material = key.Private.Public()
			}
			parser := jwt.NewParser(jwt.WithValidMethods([]string{alg}), jwt.WithIssuer(testkit.Issuer),
				jwt.WithAudience(testkit.Audience), jwt.WithExpirationRequired(), jwt.WithTimeFunc(new(clock).now))
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if _, err := parser.Parse(tokens[i%batch], func(*jwt.Token) (any, error) { return material, nil }); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkKnownJWTInParallel(b *testing.B) {
	g := start(b, usual(b))
	token := g.tokenBy("k", usualKey(b))
	b.ReportAllocs()
	b.RunParallel(func(turns *testing.PB) {
		for r := request("GET /", bearer(token)); turns.Next(); {
			g.mustAdmit(r)
		}
	})
}

type nothing struct{}

func (nothing) ServeHTTP(http.ResponseWriter, *http.Request) error { return nil }

// BenchmarkServe is all of a known JWT's request but the upstream, metrics included.
func BenchmarkServe(b *testing.B) {
	for _, option := range [][2]string{
		{"public", public}, {"plain", ""}, {"report_only", `"report_only": true`},
		{"rate_limit", `"rate_limit": "1000000000/s"`}, {"close_on_expiry", `"close_on_expiry": true`},
	} {
		b.Run(option[0], func(b *testing.B) {
			g := start(b, usual(b, route("/api/*", option[1])))
			w, r := httptest.NewRecorder(), request("GET /api/orders/42", bearer(g.tokenBy("k", usualKey(b))))
			b.ReportAllocs()
			for b.Loop() {
				d := g.Decide(r)
				if err := g.Serve(w, r, &d, nothing{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// Only a credential in the query pays for a private response: for the wrapper
// around it, and for the header's value.
func TestAllocationsOfAKnownCaller(t *testing.T) {
	cost := func(g *gate, r *http.Request) float64 {
		w := httptest.NewRecorder()
		return testing.AllocsPerRun(1000, func() {
			d := g.Decide(r)
			if err := g.Serve(w, r, &d, nothing{}); err != nil {
				t.Fatal(err)
			}
			clear(w.Header())
		})
	}
	plain, withQuery := start(t, usual(t)), start(t, everywhere(t))
	token := plain.token(nil)
	if got := cost(plain, request("GET /", bearer(token))); got > 1 {
		t.Errorf("a known JWT costs %v allocations, want 1 for its identity headers", got)
	}
	if more := cost(withQuery, request("GET /?access_token="+token)) - cost(withQuery, request("GET /", bearer(token))); more > 2 {
		t.Errorf("the query costs %v allocations more than a header, want 2", more)
	}
}
