package authz_test

import (
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func BenchmarkKnownAppToken(b *testing.B) {
	client := gatetest.ClientAt("192.0.2.10", "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0", "phone-1")
	for store, empty := range gatetest.Storages {
		for name, parts := range map[string][]string{"unbound": nil, "bound": {"ip", "user_agent", "device"}} {
			b.Run(store+"/"+name, func(b *testing.B) {
				g := gatetest.Start(b, empty(b).Apps(b, gatetest.BoundTo(parts...)))
				r := gatetest.BodyRequest("GET /web", "", append(client, gatetest.Bearer(g.Vouch(gatetest.Fields{"user_id": "bob"}, client...).Issued().Access))...)
				g.MustAdmit(r)
				b.ReportAllocs()
				for b.Loop() {
					g.MustAdmit(r)
				}
			})
		}
	}
}
