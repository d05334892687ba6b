package routes_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// A PHP service may stand behind any proxy, so these readings count everywhere.
func TestPathsThatNameAScript(t *testing.T) {
	const admins = `"require": [{"roles": ["admin"]}]`
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("/admin/* /admin.php /shop/", admins), gatetest.Route("/closed/*", `"deny": true`), gatetest.Route("POST /orders", admins),
		gatetest.Route("/hook.php/* /:language/docs /open/*", gatetest.Public), gatetest.Route("/open/secret.php", admins),
		gatetest.Route("/teams/:id/*", `"require": [{"claim": "team", "values": [":id"]}]`),
		gatetest.Route("/teams/:id/pub/*", gatetest.Public),
	))
	user, admin := g.Token(testkit.Claims{"team": "red"}), g.Token(testkit.Claims{"roles": "admin"})
	for line, verdicts := range map[string][3]string{
		"GET /index.php/admin/users":         {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /INDEX.PHP/Admin":               {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /index%2ephp/%61dmin":           {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /index.phpadmin/users":          {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /app_dev.php/admin/users":       {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /admin.php/x":                   {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /admin.php/":                    {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /shop/index.php":                {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /open/secret.php/x":             {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"POST /index.php/orders":             {gatetest.Missing, gatetest.Forbidden, gatetest.Passed},
		"GET /index.php/orders":              {gatetest.Missing, gatetest.Forbidden, gatetest.Forbidden},
		"GET /index.php/closed/x":            {gatetest.Missing, gatetest.Forbidden, gatetest.Forbidden},
		"GET /index.php/admin;x/users":       {gatetest.Missing, gatetest.Ambiguous, gatetest.Ambiguous},
		"GET /index.php/docs":                {gatetest.Missing, gatetest.Passed, gatetest.Passed},
		"GET /hook.php/42":                   {gatetest.Passed, gatetest.Passed, gatetest.Passed},
		"GET /open/a.php/b":                  {gatetest.Passed, gatetest.Passed, gatetest.Passed},
		"GET /admin.phpx":                    {gatetest.Missing, gatetest.Passed, gatetest.Passed},
		"GET /files/index.php/admin":         {gatetest.Missing, gatetest.Passed, gatetest.Passed},
		"GET /teams/red/a.php/b":             {gatetest.Missing, gatetest.Passed, gatetest.Forbidden},
		"GET " + strings.Repeat("/a.php", 9): {gatetest.Missing, gatetest.Ambiguous, gatetest.Ambiguous},
	} {
		for i, credential := range []string{"", user, admin} {
			g.Send(line, gatetest.Bearer(credential)).Check([]string{"nobody", "user", "admin"}[i], verdicts[i])
		}
	}
	// The credential that an open route did not need has been checked after all.
	g.Send("GET /open/secret.php/x", gatetest.Bearer(admin)).WantForwarded("X-Authgate-Roles: admin")

	r := gatetest.Request("GET /index.php/admin/users", gatetest.Bearer(admin))
	if n := testing.AllocsPerRun(1000, func() { g.MustAdmit(r) }); n > 0 {
		t.Errorf("a known caller costs %v allocations", n)
	}
}

func TestAScriptsNameIsNoValueOfAParameter(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/:team/*", `"require": [{"claim": "team", "values": [":team"]}]`)))
	g.Send("GET /index.php/red/board", gatetest.Bearer(g.Token(testkit.Claims{"team": "index.php"}))).Want(gatetest.Forbidden)
}
