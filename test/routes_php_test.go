package test

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

const adminRoutes = `
route /admin/* /admin.php /reports/index.html /tools/index.php /private.html {
	require role admin
}
route /closed/* deny
route /health public
`

// wantStatuses sends each path with no credential, as a user and as an admin.
func wantStatuses(t *testing.T, c harness.Client, want map[string][3]int) {
	t.Helper()
	credentials := []string{"", harness.Token(t, nil), harness.Token(t, testkit.Claims{"roles": "admin"})}
	for path, statuses := range want {
		for i, credential := range credentials {
			if got := c.Raw(t, "GET "+path+"\nAuthorization: Bearer "+credential, ""); got.Status != statuses[i] {
				t.Errorf("%s: as %s, %s, want %d", c.Host, []string{"nobody", "a user", "an admin"}[i], got, statuses[i])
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

func newPHPServer(t *testing.T) *harness.Server {
	t.Helper()
	s := harness.NewServer(t)
	for _, script := range []string{"index.php", "admin.php", "about.php", "tools/index.php", "blog/index.php", "admin/index.php", "report.phtml"} {
		s.Write("www/"+script, "<?php echo json_encode($_SERVER);")
	}
	s.Write("www/style.css", "the style")
	s.StartPHP()
	return s
}

// variablesIn returns what PHP was told.
func variablesIn(t *testing.T, r harness.Reply) (variables map[string]any) {
	t.Helper()
	if err := json.Unmarshal([]byte(r.Body), &variables); err != nil || r.Status != http.StatusOK {
		t.Fatalf("%s, want an answer from PHP", r)
	}
	return variables
}

func TestGuardsHoldForPHP(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	gate := func(more string) string {
		return "authgate {\n" + harness.JWTBlock(t, "") + adminRoutes + more + "\n}\n"
	}
	const root, php, tryFiles = "root * www\n", "php_fastcgi {$PHP}\nfile_server\n", "try_files {path} {path}/index.php /index.php\n"
	s.Start(harness.Site("alone.test", root+gate("")+php) +
		harness.Site("try-files.test", root+tryFiles+gate("")+php) +
		harness.Site("rewrite.test", root+"@missing not file {path} {path}/\nrewrite @missing /index.php\n"+gate("")+php) +
		harness.Site("invoked.test", root+"invoke gate\n"+php) + "&(gate) {\n" + gate("") + "}\n" +
		harness.Site("prefix.test", "handle_path /v1/* {\n"+root+tryFiles+gate("route /v1/as-sent deny")+php+"}") +
		harness.Site("open-script.test", root+tryFiles+gate("route / /index.php public")+php) +
		harness.Site("guarded-script.test", root+tryFiles+gate("route /index.php {\nrequire role admin\n}")+php) +
		harness.Site("pretty.test", root+"try_files {path} {path}.php /index.php\nrewrite /ping /about.php\n"+gate("route /about.php public")+php) +
		harness.Site("all-admin.test", root+gate("route /* {\nrequire role admin\n}\nroute /admin/login public\nroute /:page/x")+php) +
		harness.Site("split.test", root+gate("route /report.phtml deny")+"php_fastcgi {$PHP} {\nsplit .phtml\n}"))

	guards := map[string][3]int{
		"/admin/users": forAdmins, "/index.php/admin/users": forAdmins, "/index.phpadmin/users": forAdmins, "/admin.php/x": forAdmins,
		"/about.php/admin/users": forAdmins, "/blog/index.php/admin/users": forAdmins, "/tools/index.php/x": forAdmins, "/tools/": forAdmins,
		"/closed/x": forNobody, "/index.php/closed/x": forNoUser, "/health": forEveryone, "/orders": forUsers, "/style.css": forUsers,
		"/health/../admin/users": {400, 400, 400}, "/admin%2fusers": {400, 400, 400},
	}
	for _, host := range []string{"alone.test", "try-files.test", "rewrite.test", "invoked.test"} {
		wantStatuses(t, s.At(host), guards)
	}
	wantStatuses(t, s.At("prefix.test"), map[string][3]int{
		"/v1/admin/users": forAdmins, "/v1/index.php/admin/users": forAdmins, "/v1/health": forEveryone, "/v1/orders": forUsers,
		"/v1/closed/x": forNobody, "/v1/as-sent": forNoUser, "/v1/admin/caf%C3%A9%2Fx": forAdmins,
	})
	wantStatuses(t, s.At("open-script.test"), map[string][3]int{"/": forEveryone, "/orders": forUsers, "/admin/users": forAdmins})
	wantStatuses(t, s.At("guarded-script.test"), map[string][3]int{"/orders": forAdmins, "/health": forAdmins, "/style.css": forUsers})
	wantStatuses(t, s.At("pretty.test"), map[string][3]int{"/about": forEveryone, "/ping": forEveryone, "/orders": forUsers})
	// A wider route has already lost to these, and does not come back for the script.
	wantStatuses(t, s.At("all-admin.test"), map[string][3]int{"/health": forEveryone, "/admin/login": forEveryone, "/orders/x": forUsers, "/orders": forAdmins})
	wantStatuses(t, s.At("split.test"), map[string][3]int{"/report.phtml/x": forNoUser})

	for _, path := range []string{"/admin/users", "/tools/", "/orders"} {
		r := harness.Request{Method: "GET", Path: path, Bearer: harness.Token(t, nil)}
		report, got := explainJSON(t, s, r, "-H", "Host: try-files.test"), s.At("try-files.test").Do(t, r)
		if cmp.Or(report.Status, http.StatusOK) != got.Status {
			t.Errorf("%s, but explain says:\n%s", got, report.Text())
		}
	}
}

func TestErrorRoutesDoNotRunWhatWasRefused(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	with := func(script string) string {
		return "root * www\nauthgate {\n" + harness.JWTBlock(t, "") +
			"handle_errors\n}\nphp_fastcgi {$PHP}\nhandle_errors 401 {\nrewrite * " + script + "\nphp_fastcgi {$PHP}\n}"
	}
	s.Start(harness.Site("front.test", with("/index.php")) + harness.Site("any.test", with("{path}")) + harness.Site("page.test", with("/about.php")))
	s.At("front.test").Get(t, "/admin/users", "").Refused(t, 401, "missing_credential")
	s.At("any.test").Get(t, "/admin.php", "").Refused(t, 401, "missing_credential")
	if script := variablesIn(t, s.At("page.test").Get(t, "/admin/users", ""))["SCRIPT_NAME"]; script != "/about.php" {
		t.Errorf("the error page is %v", script)
	}
}

func TestARemovedKeyReachesNoOne(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	key, hash := harness.NewAPIKey(t)
	gate := "authgate {\napi_key pipeline " + hash + "\nfrom query key\nroute /closed deny\nhandle_errors\n}\n"
	s.Start(harness.Site("php.test", "root * www\n"+gate+"php_fastcgi {$PHP}") +
		harness.Site("rewritten.test", "root * www\ntry_files {path} /index.php?via=rewrite&{query}\n"+gate+"php_fastcgi {$PHP}") +
		harness.Site("errors.test", gate+"reverse_proxy "+harness.Loopback(testkit.Port(t))+"\nhandle_errors {\nreverse_proxy {$UPSTREAM}\n}") +
		harness.Site("placeholders.test", "tracing\n"+gate+"reverse_proxy {$UPSTREAM} {\nheader_up X-Seen \"{uri} {http.request.orig_uri} {http.request.orig_uri.query}\"\n}"))
	for _, host := range []string{"php.test", "rewritten.test"} {
		got := s.At(host).Get(t, "/orders?a=1&key="+key+"&b=2", "")
		if uri := variablesIn(t, got)["REQUEST_URI"]; uri != "/orders?a=1&b=2" || strings.Contains(got.Body, key) {
			t.Errorf("%s: PHP got %s", host, got.Body)
		}
	}
	for _, path := range []string{"/orders", "/closed"} {
		if seen := s.At("errors.test").Get(t, path+"?key="+key+"&a=1", "").Passed(t); seen.Target != path+"?a=1" {
			t.Errorf("the error route's upstream got %s", seen.Target)
		}
	}
	harness.WantHeader(t, s.At("placeholders.test").Get(t, "/x?key="+key+"&a=1", "").Passed(t).Header, "X-Seen", "/x?a=1 /x?a=1 a=1")
}

func TestThePHPRecipe(t *testing.T) {
	t.Parallel()
	s := newPHPServer(t)
	key, hash := harness.NewAPIKey(t)
	s.Env = append(s.Env, "CRON_KEY_HASH="+hash)
	s.Start(strings.NewReplacer("/srv/app/public", "www", "unix//run/php/php-fpm.sock", "{$PHP}").
		Replace(harness.OnTestPorts(harness.CaddyfilesOf(t, "caddy.md")["PHP"][0])))
	variables := variablesIn(t, s.Do(t, harness.Request{Path: "/orders", Bearer: key}.With("X-Authgate-Roles", "admin")))
	if variables["HTTP_X_AUTHGATE_SOURCE"] != "cron" || variables["REMOTE_USER"] != "source:cron" || variables["HTTP_X_AUTHGATE_ROLES"] != nil {
		t.Errorf("PHP got %v", variables)
	}
	variablesIn(t, s.Get(t, "/health", ""))
	for _, path := range []string{"/admin/users", "/index.php/admin/users", "/admin.php/x"} {
		s.Get(t, path, key).Refused(t, 403, "forbidden")
	}
}
