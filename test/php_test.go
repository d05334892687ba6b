package test

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

const adminRoutes = `
route /admin/* /admin.php /reports/index.html /tools/index.php /private.html {
	require role admin
}
route /closed/* deny
route /health public
`

// wantStatuses sends each path with no credential, as a user and as an admin.
func (c client) wantStatuses(t *testing.T, want map[string][3]int) {
	t.Helper()
	credentials := []string{"", token(t, nil), token(t, testkit.Claims{"roles": "admin"})}
	for path, statuses := range want {
		for i, credential := range credentials {
			if got := c.raw(t, "GET "+path+"\nAuthorization: Bearer "+credential, ""); got.status != statuses[i] {
				t.Errorf("%s: as %s, %s, want %d", c.host, []string{"nobody", "a user", "an admin"}[i], got, statuses[i])
			}
		}
	}
}

var (
	forEveryone = [3]int{200, 200, 200}
	forUsers    = [3]int{401, 200, 200}
	forAdmins   = [3]int{401, 403, 200}
	// forNoUser is for a path that only turns out to be closed once it has passed its own route.
	forNoUser = [3]int{401, 403, 403}
	forNobody = [3]int{403, 403, 403}
)

func newPHPServer(t *testing.T) *server {
	t.Helper()
	s := newServer(t)
	for _, script := range []string{"index.php", "admin.php", "about.php", "tools/index.php", "blog/index.php", "admin/index.php", "report.phtml"} {
		s.write("www/"+script, "<?php echo json_encode($_SERVER);")
	}
	s.write("www/style.css", "the style")
	s.startPHP()
	return s
}

// variables returns what PHP was told.
func (r reply) variables(t *testing.T) (variables map[string]any) {
	t.Helper()
	if err := json.Unmarshal([]byte(r.body), &variables); err != nil || r.status != http.StatusOK {
		t.Fatalf("%s, want an answer from PHP", r)
	}
	return variables
}

func TestGuardsHoldForPHP(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	gate := func(more string) string { return "authgate {\n" + jwtBlock(t, "") + adminRoutes + more + "\n}\n" }
	const root, php, tryFiles = "root * www\n", "php_fastcgi {$PHP}\nfile_server\n", "try_files {path} {path}/index.php /index.php\n"
	s.start(site("alone.test", root+gate("")+php) +
		site("try-files.test", root+tryFiles+gate("")+php) +
		site("rewrite.test", root+"@missing not file {path} {path}/\nrewrite @missing /index.php\n"+gate("")+php) +
		site("invoked.test", root+"invoke gate\n"+php) + "&(gate) {\n" + gate("") + "}\n" +
		site("prefix.test", "handle_path /v1/* {\n"+root+tryFiles+gate("route /v1/as-sent deny")+php+"}") +
		site("open-script.test", root+tryFiles+gate("route / /index.php public")+php) +
		site("guarded-script.test", root+tryFiles+gate("route /index.php {\nrequire role admin\n}")+php) +
		site("pretty.test", root+"try_files {path} {path}.php /index.php\nrewrite /ping /about.php\n"+gate("route /about.php public")+php) +
		site("all-admin.test", root+gate("route /* {\nrequire role admin\n}\nroute /admin/login public\nroute /:page/x")+php) +
		site("split.test", root+gate("route /report.phtml deny")+"php_fastcgi {$PHP} {\nsplit .phtml\n}"))

	guards := map[string][3]int{
		"/admin/users": forAdmins, "/index.php/admin/users": forAdmins, "/index.phpadmin/users": forAdmins, "/admin.php/x": forAdmins,
		"/about.php/admin/users": forAdmins, "/blog/index.php/admin/users": forAdmins, "/tools/index.php/x": forAdmins, "/tools/": forAdmins,
		"/closed/x": forNobody, "/index.php/closed/x": forNoUser, "/health": forEveryone, "/orders": forUsers, "/style.css": forUsers,
		"/health/../admin/users": {400, 400, 400}, "/admin%2fusers": {400, 400, 400},
	}
	for _, host := range []string{"alone.test", "try-files.test", "rewrite.test", "invoked.test"} {
		s.at(host).wantStatuses(t, guards)
	}
	s.at("prefix.test").wantStatuses(t, map[string][3]int{
		"/v1/admin/users": forAdmins, "/v1/index.php/admin/users": forAdmins, "/v1/health": forEveryone, "/v1/orders": forUsers,
		"/v1/closed/x": forNobody, "/v1/as-sent": forNoUser, "/v1/admin/caf%C3%A9%2Fx": forAdmins,
	})
	s.at("open-script.test").wantStatuses(t, map[string][3]int{"/": forEveryone, "/orders": forUsers, "/admin/users": forAdmins})
	s.at("guarded-script.test").wantStatuses(t, map[string][3]int{"/orders": forAdmins, "/health": forAdmins, "/style.css": forUsers})
	s.at("pretty.test").wantStatuses(t, map[string][3]int{"/about": forEveryone, "/ping": forEveryone, "/orders": forUsers})
	// A wider route has already lost to these, and does not come back for the script.
	s.at("all-admin.test").wantStatuses(t, map[string][3]int{"/health": forEveryone, "/admin/login": forEveryone, "/orders/x": forUsers, "/orders": forAdmins})
	s.at("split.test").wantStatuses(t, map[string][3]int{"/report.phtml/x": forNoUser})

	for _, path := range []string{"/admin/users", "/tools/", "/orders"} {
		r := request{method: "GET", path: path, bearer: token(t, nil)}
		report, got := s.explainJSON(t, r, "-H", "Host: try-files.test"), s.at("try-files.test").do(t, r)
		if cmp.Or(report.Status, http.StatusOK) != got.status {
			t.Errorf("%s, but explain says:\n%s", got, report.Text())
		}
	}
}

func TestErrorRoutesDoNotRunWhatWasRefused(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	with := func(script string) string {
		return "root * www\nauthgate {\n" + jwtBlock(t, "") + "handle_errors\n}\nphp_fastcgi {$PHP}\nhandle_errors 401 {\nrewrite * " + script + "\nphp_fastcgi {$PHP}\n}"
	}
	s.start(site("front.test", with("/index.php")) + site("any.test", with("{path}")) + site("page.test", with("/about.php")))
	s.at("front.test").get(t, "/admin/users", "").refused(t, 401, "missing_credential")
	s.at("any.test").get(t, "/admin.php", "").refused(t, 401, "missing_credential")
	if script := s.at("page.test").get(t, "/admin/users", "").variables(t)["SCRIPT_NAME"]; script != "/about.php" {
		t.Errorf("the error page is %v", script)
	}
}

func TestARemovedKeyReachesNoOne(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	key, hash := newAPIKey(t)
	gate := "authgate {\napi_key pipeline " + hash + "\nfrom query key\nroute /closed deny\nhandle_errors\n}\n"
	s.start(site("php.test", "root * www\n"+gate+"php_fastcgi {$PHP}") +
		site("rewritten.test", "root * www\ntry_files {path} /index.php?via=rewrite&{query}\n"+gate+"php_fastcgi {$PHP}") +
		site("errors.test", gate+"reverse_proxy "+loopback(testkit.Port(t))+"\nhandle_errors {\nreverse_proxy {$UPSTREAM}\n}") +
		site("placeholders.test", "tracing\n"+gate+"reverse_proxy {$UPSTREAM} {\nheader_up X-Seen \"{uri} {http.request.orig_uri} {http.request.orig_uri.query}\"\n}"))
	for _, host := range []string{"php.test", "rewritten.test"} {
		got := s.at(host).get(t, "/orders?a=1&key="+key+"&b=2", "")
		if uri := got.variables(t)["REQUEST_URI"]; uri != "/orders?a=1&b=2" || strings.Contains(got.body, key) {
			t.Errorf("%s: PHP got %s", host, got.body)
		}
	}
	for _, path := range []string{"/orders", "/closed"} {
		if seen := s.at("errors.test").get(t, path+"?key="+key+"&a=1", "").passed(t); seen.target != path+"?a=1" {
			t.Errorf("the error route's upstream got %s", seen.target)
		}
	}
	wantHeader(t, s.at("placeholders.test").get(t, "/x?key="+key+"&a=1", "").passed(t).header, "X-Seen", "/x?a=1 /x?a=1 a=1")
}

func TestThePHPRecipe(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	key, hash := newAPIKey(t)
	s.env = append(s.env, "CRON_KEY_HASH="+hash)
	s.start(strings.NewReplacer("/srv/app/public", "www", "unix//run/php/php-fpm.sock", "{$PHP}").Replace(onTestPorts(caddyfilesOf(t, "caddy.md")["PHP"][0])))
	variables := s.do(t, request{path: "/orders", bearer: key}.with("X-Authgate-Roles", "admin")).variables(t)
	if variables["HTTP_X_AUTHGATE_SOURCE"] != "cron" || variables["REMOTE_USER"] != "source:cron" || variables["HTTP_X_AUTHGATE_ROLES"] != nil {
		t.Errorf("PHP got %v", variables)
	}
	s.get(t, "/health", "").variables(t)
	for _, path := range []string{"/admin/users", "/index.php/admin/users", "/admin.php/x"} {
		s.get(t, path, key).refused(t, 403, "forbidden")
	}
}
