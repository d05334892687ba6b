package authz_test

import (
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestOptionsOfAnotherPathsRoute(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("/search", `"rate_limit": "1/h"`), gatetest.Route("/admin/*", `"allow": ["reports"]`),
		gatetest.Route("/index.php/*", `"report_only": true`), gatetest.Route("/trial", `"allow": ["reports"], "report_only": true`),
	))
	key := gatetest.Bearer(gatetest.PipelineKey)
	g.Send("GET /search", key).Want(gatetest.Passed)
	g.Send("GET /app.php/search", key).Want("429 rate_limited")
	// One route's trial waives no other route's guard.
	g.Send("GET /index.php/admin/users").Want(gatetest.Missing)
	g.Send("GET /index.php/admin/users", key).Want(gatetest.NotAccepted)
	g.Send("GET /app.php/trial", key).WantForwarded("X-Authgate-Source")
	g.Send("GET /app.php/trial").Want(gatetest.Missing)
}
