package authz_test

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/authgate/authgate/config"
)

func BenchmarkKnownAppToken(b *testing.B) {
	client := clientAt("192.0.2.10", "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0", "phone-1")
	for store, empty := range storages {
		for name, parts := range map[string][]string{"unbound": nil, "bound": {"ip", "user_agent", "device"}} {
			b.Run(store+"/"+name, func(b *testing.B) {
				g := start(b, empty(b).apps(b, boundTo(parts...)))
				r := bodyRequest("GET /web", "", append(client, bearer(g.vouch(fields{"user_id": "bob"}, client...).issued().Access))...)
				g.mustAdmit(r)
				b.ReportAllocs()
				for b.Loop() {
					g.mustAdmit(r)
				}
			})
		}
	}
}

// BenchmarkRenewals has each client renew a session of its own. The store is in
// TMPDIR, whose disk decides much of the result.
func BenchmarkRenewals(b *testing.B) {
	for name, empty := range storages {
		for _, clients := range []int{1, 16, 256} {
			b.Run(fmt.Sprint(name, "/", clients), func(b *testing.B) {
				g := start(b, empty(b).apps(b))
				sessions := make([]issued, clients)
				for i := range sessions {
					sessions[i] = g.upgrade(nil).issued()
				}
				var (
					begun   atomic.Int64
					running sync.WaitGroup
				)
				b.ResetTimer()
				for _, tokens := range sessions {
					running.Go(func() {
						for begun.Add(1) <= int64(b.N) {
							o := g.renew(tokens, nil)
							if o.Code != http.StatusOK {
								b.Error(o.verdict())
								return
							}
							tokens = o.issued()
						}
					})
				}
				running.Wait()
				b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "renewals/s")
			})
		}
	}
}

// BenchmarkRedisMemory reports how much Redis's used_memory grows with each
// record. Run it with -benchtime 20000x.
func BenchmarkRedisMemory(b *testing.B) {
	user := func(i int) fields {
		return fields{"user_id": fmt.Sprintf("%036d", i), "roles": []string{"reader", "writer"}, "claims": fields{"tenant": "example-tenant"}}
	}
	for name, add := range map[string]func(g *gate, i int){
		"anonymous session": func(g *gate, _ int) { g.upgrade(nil).issued() },
		"user session":      func(g *gate, i int) { g.vouch(user(i)).issued() },
		"renewed session":   func(g *gate, i int) { g.renew(g.vouch(user(i)).issued(), nil).issued() },
		"rotation":          func(g *gate, _ int) { g.send("POST /auth/rotate", bearer(g.token(nil))).issued() },
		"connect user and session": func(g *gate, i int) {
			g.call("connect/token", fields{
				"client_id": "web", "client_secret": webSecret, "type": "session",
				"client_user_id": fmt.Sprintf("%036d", i), "client_user_email": fmt.Sprintf("%012d@example.com", i),
			}).want(answered)
		},
	} {
		b.Run(name, func(b *testing.B) {
			s := redisStorage(b)
			g := start(b, rotatingApps(s.apps(b, func(app *config.App) {
				app.Connect, app.RateLimit = []string{"session"}, new(config.Rate)
			})))
			before := s.redis.Number("used_memory:", "INFO", "memory")
			for i := 0; b.Loop(); i++ {
				add(g, i)
			}
			b.ReportMetric(float64(s.redis.Number("used_memory:", "INFO", "memory")-before)/float64(b.N), "redis-B/op")
		})
	}
}
