package authn_test

import (
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestTheFirstValidJWTElseKeyIsTheOnlyCaller(t *testing.T) {
	g := gatetest.Start(t, gatetest.Everywhere(t, gatetest.Route("/read", gatetest.Scope("read")), gatetest.Route("/jwt", `"enforce_jwt":true`)))
	alice, bob, old := g.Token(nil), g.Token(testkit.Claims{"sub": "bob", "scope": "read"}), g.Token(testkit.Claims{"exp": 1})
	for range 2 {
		g.Send("GET /", gatetest.Bearer(gatetest.PipelineKey), "Cookie: session="+bob).WantForwarded("X-Authgate-User: bob")
		g.Send("GET /", gatetest.Bearer(alice), "X-Api-Key: "+bob).WantForwarded("X-Authgate-User: alice")
		g.Send("GET /", gatetest.Bearer(old), "X-Api-Key: "+gatetest.ReportsKey).WantForwarded("X-Authgate-Source: reports", "Authorization")
		g.Send("GET /read", gatetest.Bearer(alice), "X-Api-Key: "+bob).Want(gatetest.Forbidden)
		g.Send("GET /read", gatetest.Bearer(gatetest.PipelineKey), "X-Api-Key: "+gatetest.ReportsKey).Want(gatetest.Forbidden)
		g.Send("GET /jwt", gatetest.Bearer(old), "X-Api-Key: "+gatetest.ReportsKey).Want(gatetest.Expired)
	}
}
