package sessions_test

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// BenchmarkRenewals has each client renew a session of its own. The store is in
// TMPDIR, whose disk decides much of the result.
func BenchmarkRenewals(b *testing.B) {
	for name, empty := range gatetest.Storages {
		for _, clients := range []int{1, 16, 256} {
			b.Run(fmt.Sprint(name, "/", clients), func(b *testing.B) {
				g := gatetest.Start(b, empty(b).Apps(b))
				sessions := make([]gatetest.Issued, clients)
				for i := range sessions {
					sessions[i] = g.Upgrade(nil).Issued()
				}
				var (
					begun   atomic.Int64
					running sync.WaitGroup
				)
				b.ResetTimer()
				for _, tokens := range sessions {
					running.Go(func() {
						for begun.Add(1) <= int64(b.N) {
							o := g.Renew(tokens, nil)
							if o.Code != http.StatusOK {
								b.Error(o.Verdict())
								return
							}
							tokens = o.Issued()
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
	user := func(i int) gatetest.Fields {
		return gatetest.Fields{"user_id": fmt.Sprintf("%036d", i), "roles": []string{"reader", "writer"}, "claims": gatetest.Fields{"tenant": "example-tenant"}}
	}
	for name, add := range map[string]func(g *gatetest.Gate, i int){
		"anonymous session": func(g *gatetest.Gate, _ int) { g.Upgrade(nil).Issued() },
		"user session":      func(g *gatetest.Gate, i int) { g.Vouch(user(i)).Issued() },
		"renewed session":   func(g *gatetest.Gate, i int) { g.Renew(g.Vouch(user(i)).Issued(), nil).Issued() },
		"rotation":          func(g *gatetest.Gate, _ int) { g.Send("POST /auth/rotate", gatetest.Bearer(g.Token(nil))).Issued() },
		"connect user and session": func(g *gatetest.Gate, i int) {
			g.Call("connect/token", gatetest.Fields{
				"client_id": "web", "client_secret": gatetest.WebSecret, "type": "session",
				"client_user_id": fmt.Sprintf("%036d", i), "client_user_email": fmt.Sprintf("%012d@example.com", i),
			}).Want(gatetest.Answered)
		},
	} {
		b.Run(name, func(b *testing.B) {
			s := gatetest.RedisStorage(b)
			g := gatetest.Start(b, gatetest.RotatingApps(s.Apps(b, func(app *config.App) {
				app.Connect, app.RateLimit = []string{"session"}, new(config.Rate)
			})))
			before := s.Redis.Number("used_memory:", "INFO", "memory")
			for i := 0; b.Loop(); i++ {
				add(g, i)
			}
			b.ReportMetric(float64(s.Redis.Number("used_memory:", "INFO", "memory")-before)/float64(b.N), "redis-B/op")
		})
	}
}
