package authz_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func benchmarkKnown(b *testing.B, settings config.Gateway, header func(*gatetest.Gate) string) {
	settings.Routes = []config.Route{gatetest.Route("/health", gatetest.Public), gatetest.Route("/ingest/*", ""), gatetest.Route("/api/*", "")}
	g := gatetest.Start(b, settings)
	if settings.APIKeysFile != "" {
		gatetest.Eventually(b, "the watcher has read the file", func() bool { return g.Logs.FilterMessageSnippet("applied").Len() > 0 })
	}
	r := gatetest.Request("GET /api/orders/42", header(g))
	g.MustAdmit(r)
	b.ReportAllocs()
	for b.Loop() {
		g.MustAdmit(r)
	}
}

func BenchmarkKnownJWT(b *testing.B) {
	key := gatetest.UsualKey(b)
	token := func(g *gatetest.Gate) string { return gatetest.Bearer(g.TokenBy("k", key)) }
	b.Run("static", func(b *testing.B) { benchmarkKnown(b, gatetest.Usual(b), token) })
	b.Run("remote", func(b *testing.B) {
		benchmarkKnown(b, gatetest.StartProvider(b, map[string]testkit.Key{"k": key}).Settings(b), token)
	})
}

func BenchmarkKnownOpaque(b *testing.B) {
	p := gatetest.StartIntrospector(b)
	benchmarkKnown(b, p.Serving(gatetest.Usual(b)), func(*gatetest.Gate) string { return gatetest.Bearer(p.Issue(nil)) })
}

func BenchmarkKnownKey(b *testing.B) {
	key := func(*gatetest.Gate) string { return gatetest.Bearer(gatetest.PipelineKey) }
	b.Run("1", func(b *testing.B) { benchmarkKnown(b, config.Gateway{APIKeys: gatetest.Usual(b).APIKeys[:1]}, key) })
	b.Run("basic", func(b *testing.B) {
		settings := config.Gateway{APIKeys: gatetest.Usual(b).APIKeys[:1], From: []config.From{{Header: "Authorization"}, {Basic: true}}}
		benchmarkKnown(b, settings, func(*gatetest.Gate) string {
			return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("any:"+gatetest.PipelineKey))
		})
	})
	b.Run("100000", func(b *testing.B) {
		var file strings.Builder
		file.WriteString(gatetest.KeyTable("pipeline", gatetest.HashOf(b, gatetest.PipelineKey), ""))
		for i := range 100_000 - 1 {
			file.WriteString(gatetest.KeyTable(fmt.Sprint("key", i), fmt.Sprintf("%040x", i), ""))
		}
		benchmarkKnown(b, config.Gateway{APIKeysFile: gatetest.WriteFile(b, "", "keys.toml", file.String())}, key)
	})
}

// BenchmarkNewJWT sets the whole decision beside the library's check alone. They
// take short turns, so that a busy machine slows both alike.
func BenchmarkNewJWT(b *testing.B) {
	const batch, turn = 2000, 20
	for _, alg := range []string{"RS256", "ES256", "HS256"} {
		b.Run(alg, func(b *testing.B) {
			key := testkit.KeyFor(b, alg)
			tokens, requests := make([]string, batch), make([]*http.Request, batch)
			for i := range batch {
				tokens[i] = key.Sign(b, testkit.ValidClaims(gatetest.Epoch))
				requests[i] = gatetest.Request("GET /", gatetest.Bearer(tokens[i]))
			}
			var material any = []byte(key.Secret)
			if key.Private != nil {
				material = key.Private.Public()
			}
			parser := jwt.NewParser(jwt.WithValidMethods([]string{alg}), jwt.WithIssuer(testkit.Issuer),
				jwt.WithAudience(testkit.Audience), jwt.WithExpirationRequired(), jwt.WithTimeFunc(new(gatetest.Clock).Now))
			settings := config.Gateway{JWT: []config.JWT{gatetest.Trusting(key)}}
			g := gatetest.Start(b, settings)
			var gateway, bare time.Duration
			for at := 0; b.Loop(); at += turn {
				if at == batch { // a new gateway knows none of the tokens
					g, at = g.Restart(settings), 0
				}
				start := time.Now()
				for _, r := range requests[at : at+turn] {
					g.MustAdmit(r)
				}
				middle := time.Now()
				for _, token := range tokens[at : at+turn] {
					if _, err := parser.Parse(token, func(*jwt.Token) (any, error) { return material, nil }); err != nil {
						b.Fatal(err)
					}
				}
				gateway, bare = gateway+middle.Sub(start), bare+time.Since(middle)
			}
			b.ReportMetric(float64(gateway)/float64(b.N*turn), "ns/op")
			b.ReportMetric(float64(gateway)/float64(bare), "x-jwt.Parse")
		})
	}
}

func BenchmarkKnownJWTInParallel(b *testing.B) {
	g := gatetest.Start(b, gatetest.Usual(b))
	token := g.TokenBy("k", gatetest.UsualKey(b))
	b.ReportAllocs()
	b.RunParallel(func(turns *testing.PB) {
		for r := gatetest.Request("GET /", gatetest.Bearer(token)); turns.Next(); {
			g.MustAdmit(r)
		}
	})
}

type nothing struct{}

func (nothing) ServeHTTP(http.ResponseWriter, *http.Request) error { return nil }

// BenchmarkServe is all of a known JWT's request but the upstream, metrics included.
func BenchmarkServe(b *testing.B) {
	for _, option := range [][2]string{
		{"public", gatetest.Public}, {"plain", ""}, {"report_only", `"report_only": true`},
		{"rate_limit", `"rate_limit": "1000000000/s"`}, {"close_on_expiry", `"close_on_expiry": true`},
	} {
		b.Run(option[0], func(b *testing.B) {
			g := gatetest.Start(b, gatetest.Usual(b, gatetest.Route("/api/*", option[1])))
			w, r := httptest.NewRecorder(), gatetest.Request("GET /api/orders/42", gatetest.Bearer(g.TokenBy("k", gatetest.UsualKey(b))))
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

// BenchmarkServeLimited is BenchmarkServe for a known key, with the response's header.
// In parallel, the requests to Redis share their round trips.
func BenchmarkServeLimited(b *testing.B) {
	const own, shared = `"rate_limit": "1000000000/s"`, `"rate_limits": [{"rate": "1000000000/s", "shared": true}]`
	for _, row := range [][3]string{
		{"none", "file", ""}, {"own", "file", own}, {"shared_file", "file", shared}, {"shared_redis", "redis", shared},
		{"max_concurrent", "file", `"max_concurrent": {"count": 1000000}`},
	} {
		run := func(b *testing.B, loop func(client func(next func() bool))) {
			g := gatetest.Start(b, gatetest.Storages[row[1]](b).Usual(b, gatetest.Route("/api/*", row[2])))
			g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
			b.ReportAllocs()
			b.ResetTimer()
			loop(func(next func() bool) {
				w, r := httptest.NewRecorder(), gatetest.Request("GET /api/orders/42")
				// Serve takes the key out of the request.
				for key := []string{"Bearer " + gatetest.PipelineKey}; next(); clear(w.Header()) {
					r.Header["Authorization"] = key
					d := g.Decide(r)
					if err := g.Serve(w, r, &d, nothing{}); err != nil {
						b.Error(err)
					}
				}
			})
			g.WantMessages(0, "counts by itself")
		}
		b.Run(row[0]+"/serial", func(b *testing.B) { run(b, func(client func(func() bool)) { client(b.Loop) }) })
		b.Run(row[0]+"/parallel", func(b *testing.B) {
			b.SetParallelism(32)
			run(b, func(client func(func() bool)) { b.RunParallel(func(turns *testing.PB) { client(turns.Next) }) })
		})
	}
}

// Only a credential in the query pays for a private response: for the wrapper
// around it, and for the header's value.
func TestAllocationsOfAKnownCaller(t *testing.T) {
	cost := func(g *gatetest.Gate, r *http.Request) float64 {
		w := httptest.NewRecorder()
		return testing.AllocsPerRun(1000, func() {
			d := g.Decide(r)
			if err := g.Serve(w, r, &d, nothing{}); err != nil {
				t.Fatal(err)
			}
			clear(w.Header())
		})
	}
	plain, withQuery := gatetest.Start(t, gatetest.Usual(t)), gatetest.Start(t, gatetest.Everywhere(t))
	token := plain.Token(nil)
	if got := cost(plain, gatetest.Request("GET /", gatetest.Bearer(token))); got > 1 {
		t.Errorf("a known JWT costs %v allocations, want 1 for its identity headers", got)
	}
	if more := cost(withQuery, gatetest.Request("GET /?access_token="+token)) - cost(withQuery, gatetest.Request("GET /", gatetest.Bearer(token))); more > 2 {
		t.Errorf("the query costs %v allocations more than a header, want 2", more)
	}
}
