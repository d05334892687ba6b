package authz_test

import (
	"strings"
	"testing"
	"time"
)

// A PHP service may stand behind any proxy, so these readings count everywhere.
func TestPathsThatNameAScript(t *testing.T) {
	const admins = `"require": [{"roles": ["admin"]}]`
	g := start(t, usual(t,
		route("/admin/* /admin.php /shop/", admins), route("/closed/*", `"deny": true`), route("POST /orders", admins),
		route("/hook.php/* /:language/docs /open/*", public), route("/open/secret.php", admins), route("/teams/:id/*", `"require": [{"claim": "team", "values": [":id"]}]`),
		route("/teams/:id/pub/*", public),
	))
	user, admin := g.token(claims{"team": "red"}), g.token(claims{"roles": "admin"})
	for line, verdicts := range map[string][3]string{
		"GET /index.php/admin/users":         {missing, forbidden, passed},
		"GET /INDEX.PHP/Admin":               {missing, forbidden, passed},
		"GET /index%2ephp/%61dmin":           {missing, forbidden, passed},
		"GET /index.phpadmin/users":          {missing, forbidden, passed},
		"GET /app_dev.php/admin/users":       {missing, forbidden, passed},
		"GET /admin.php/x":                   {missing, forbidden, passed},
		"GET /admin.php/":                    {missing, forbidden, passed},
		"GET /shop/index.php":                {missing, forbidden, passed},
		"GET /open/secret.php/x":             {missing, forbidden, passed},
		"POST /index.php/orders":             {missing, forbidden, passed},
		"GET /index.php/orders":              {missing, forbidden, forbidden},
		"GET /index.php/closed/x":            {missing, forbidden, forbidden},
		"GET /index.php/admin;x/users":       {missing, ambiguous, ambiguous},
		"GET /index.php/docs":                {missing, passed, passed},
		"GET /hook.php/42":                   {passed, passed, passed},
		"GET /open/a.php/b":                  {passed, passed, passed},
		"GET /admin.phpx":                    {missing, passed, passed},
		"GET /files/index.php/admin":         {missing, passed, passed},
		"GET /teams/red/a.php/b":             {missing, passed, forbidden},
		"GET " + strings.Repeat("/a.php", 9): {missing, ambiguous, ambiguous},
	} {
		for i, credential := range []string{"", user, admin} {
			g.send(line, bearer(credential)).check([]string{"nobody", "user", "admin"}[i], verdicts[i])
		}
	}
	// The credential that an open route did not need has been checked after all.
	g.send("GET /open/secret.php/x", bearer(admin)).wantForwarded("X-Authgate-Roles: admin")

	r := request("GET /index.php/admin/users", bearer(admin))
	if n := testing.AllocsPerRun(1000, func() { g.mustAdmit(r) }); n > 0 {
		t.Errorf("a known caller costs %v allocations", n)
	}
}

func TestOptionsOfAnotherPathsRoute(t *testing.T) {
	g := start(t, usual(t,
		route("/search", `"rate_limit": "1/h"`), route("/admin/*", `"allow": ["reports"]`),
		route("/index.php/*", `"report_only": true`), route("/trial", `"allow": ["reports"], "report_only": true`),
	))
	key := bearer(pipelineKey)
	g.send("GET /search", key).want(passed)
	g.send("GET /app.php/search", key).want("429 rate_limited")
	// One route's trial waives no other route's guard.
	g.send("GET /index.php/admin/users").want(missing)
	g.send("GET /index.php/admin/users", key).want(notAccepted)
	g.send("GET /app.php/trial", key).wantForwarded("X-Authgate-Source")
	g.send("GET /app.php/trial").want(missing)
}

func TestAScriptsNameIsNoValueOfAParameter(t *testing.T) {
	g := start(t, usual(t, route("/:team/*", `"require": [{"claim": "team", "values": [":team"]}]`)))
	g.send("GET /index.php/red/board", bearer(g.token(claims{"team": "index.php"}))).want(forbidden)
}

func TestAStreamClosesByAnotherPathsRoute(t *testing.T) {
	t.Parallel()
	g := start(t, closing(t))
	ended := g.stream("/index.php/stream", pipelineKey)
	g.advance(time.Hour)
	wantCut(t, "the key's expiry", ended)
}
