package authz_test

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
)

func BenchmarkKnownAppToken(b *testing.B) {
	client := clientAt("192.0.2.10", "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0", "phone-1")
	for name, parts := range map[string][]string{"unbound": nil, "bound": {"ip", "user_agent", "device"}} {
		b.Run(name, func(b *testing.B) {
			g := start(b, fileStorage(b).apps(b, boundTo(parts...)))
			r := bodyRequest("GET /web", "", append(client, bearer(g.vouch(fields{"user_id": "bob"}, client...).issued().Access))...)
			g.mustAdmit(r)
			b.ReportAllocs()
			for b.Loop() {
				g.mustAdmit(r)
			}
		})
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
