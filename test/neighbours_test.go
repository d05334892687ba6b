package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func newFileServer(t *testing.T) *server {
	t.Helper()
	s := newServer(t)
	for _, name := range []string{"index.html", "secret.txt", "private.html", "reports/index.html", "docs/start.html", "docs/index.html", "users/list.txt"} {
		s.write("www/"+name, "the file "+name)
	}
	s.write("index.html", "the file index.html")
	s.write("errors/secret.txt", "an error page")
	return s
}

func TestGuardsHoldBehindLaterHandlers(t *testing.T) {
	t.Parallel()
	s := newFileServer(t)
	s.upstream.handle("/verify", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-Plan", "gold") })
	gate := func(more string) string { return "authgate {\n" + jwtBlock(t, "") + adminRoutes + more + "\n}\n" }
	const root, proxy = "root * www\n", "reverse_proxy {$UPSTREAM}\n"
	s.start(site("files.test", root+gate("route / /reports/ public\nroute /users/:id deny")+"file_server browse") +
		site("index.test", root+gate("route /docs/start.html deny")+"file_server {\nindex start.html\n}") +
		site("pretty.test", gate("")+"handle {\n"+root+"try_files {path} {path}.html /index.html\nfile_server\n}") +
		site("prefix.test", gate("route /api/ping /admin/docs/* public\nroute /* {\nrequire role admin\n}\nroute /api/*")+
			"handle_path /api/* {\n"+proxy+"}\nhandle_path /admin/docs/* {\n"+proxy+"}") +
		site("completed.test", root+"try_files {path} {path}.html /index.html\n"+gate("route /docs/start deny\nroute /docs/none deny")+"file_server") +
		site("services.test", gate("route /users/* /teams/* deny")+"handle_path /board/* {\n"+proxy+"}\nhandle /admin/* {\nreverse_proxy app.invalid:80\n}\nhandle {\n"+root+"file_server\n}") +
		site("rewrites.test", "route {\n"+gate("route DELETE /items deny")+`
			rewrite /old /admin/new
			@numbered path_regexp ^/n/(\w+)$
			rewrite @numbered /{re.1}/x
			@beta header X-Beta yes
			rewrite @beta /closed/beta
			@staff header X-Authgate-Roles admin
			handle /home {
				rewrite @staff /admin/home
			}
			handle /mine {
				rewrite * /{http.auth.user.claims.area}/mine
			}
			method /items DELETE
			reverse_proxy /inner {$UPSTREAM} {
				rewrite /closed/inner
			}
			`+proxy+"}") +
		site("asked.test", gate("")+"forward_auth {$UPSTREAM} {\nuri /verify\ncopy_headers X-Plan\n}\nhandle /plan {\n@gold header X-Plan gold\nrewrite @gold /admin/gold\n}\n"+proxy) +
		site("missing.test", root+gate("route /errors/* deny")+"file_server\nhandle_errors 404 {\ntry_files {path}.html /errors/404.html\nfile_server\n}"))

	s.at("files.test").wantStatuses(t, map[string][3]int{
		"/reports/": forAdmins, "/reports/index.html": forAdmins, "/": forEveryone, "/docs/": forUsers,
		"/users/": forUsers, // it has no index file, so /users/:id is not about it
	})
	s.at("index.test").wantStatuses(t, map[string][3]int{"/docs/": forNoUser, "/docs/index.html": forUsers})
	s.at("pretty.test").wantStatuses(t, map[string][3]int{"/private": forAdmins, "/deep/link": forUsers, "/health": forEveryone})
	s.at("prefix.test").wantStatuses(t, map[string][3]int{
		"/api/admin/users": forAdmins, "/api/closed/x": forNoUser, "/api/orders": forUsers, "/api/ping": forEveryone,
		"/admin/docs/intro": forEveryone, "/admin/docs/admin/users": forAdmins,
	})
	s.at("completed.test").wantStatuses(t, map[string][3]int{"/docs/start": forNoUser, "/docs/none": forUsers})
	// A route is about the service that its path leads to, if there is one.
	s.at("services.test").wantStatuses(t, map[string][3]int{"/board/admin/users": forUsers, "/board/users/list.txt": forUsers, "/board/teams/red": forNoUser})
	rewrites := s.at("rewrites.test")
	rewrites.wantStatuses(t, map[string][3]int{
		"/old": forAdmins, "/n/admin": forAdmins, "/n/orders": forUsers, "/home": forUsers, "/items": forNoUser, "/inner": forNoUser, "/health": forEveryone,
	})
	rewrites.do(t, request{path: "/health"}.with("X-Beta", "yes")).refused(t, 403, "forbidden")
	rewrites.get(t, "/mine", token(t, testkit.Claims{"area": "closed"})).refused(t, 403, "forbidden")
	rewrites.get(t, "/mine", token(t, testkit.Claims{"area": "north"})).passed(t)
	// What forward_auth will say is not known, so both answers count.
	s.at("asked.test").wantStatuses(t, map[string][3]int{"/plan": forAdmins, "/orders": forUsers})

	missing := s.at("missing.test")
	missing.get(t, "/private", token(t, nil)).refused(t, 403, "forbidden")
	if got := missing.get(t, "/private", token(t, testkit.Claims{"roles": "admin"})); got.body != "the file private.html" {
		t.Errorf("%s, want the file", got)
	}
	if got := missing.get(t, "/nowhere", token(t, nil)); got.status != http.StatusNotFound {
		t.Errorf("%s, want 404", got)
	}
}

func TestGuardsHoldWhereTheWayIsHardToReplay(t *testing.T) {
	t.Parallel()
	gate, proxy := "authgate {\n"+jwtBlock(t, "")+adminRoutes+"}\n", "reverse_proxy {$UPSTREAM}\n"
	var strips, guesses string
	for i := range 13 {
		strips += fmt.Sprintf("uri /p%[1]d/* strip_prefix /p%[1]d\n", i)
		guesses += fmt.Sprintf("@h%[1]d header X-%[1]d yes\nuri @h%[1]d replace a b\n", i)
	}
	s := startServer(t, site("changed.test", "@way header X-Way a\nroute @way {\nrequest_header -X-Way\n"+gate+"rewrite /old /admin/new\n"+proxy+"}")+
		site("slashes.test", gate+"handle_path /a/b/* {\n"+proxy+"}")+
		site("many.test", "route {\n"+gate+strips+proxy+"}")+
		site("blind.test", "route {\n"+gate+"forward_auth {$UPSTREAM} {\nuri /verify\n}\n"+guesses+proxy+"}"))

	// The header that led to the gateway is gone by the time that it looks.
	old := request{path: "/old"}.with("X-Way", "a")
	s.at("changed.test").do(t, old.as(token(t, nil))).refused(t, 403, "forbidden")
	s.at("changed.test").do(t, old.as(token(t, testkit.Claims{"roles": "admin"}))).passed(t)
	s.at("slashes.test").wantStatuses(t, map[string][3]int{"/a//b/admin/users": forAdmins})
	s.at("many.test").wantStatuses(t, map[string][3]int{"/p12/admin/users": forAdmins, "/p12/orders": forUsers})
	s.at("blind.test").get(t, "/orders", token(t, nil)).refused(t, 400, "ambiguous_request")
}

func TestBesideASinglePageApp(t *testing.T) {
	t.Parallel()
	s := newFileServer(t)
	app := "try_files {path} /index.html\nauthgate {\n" + jwtBlock(t, "") + webApp("") + adminRoutes + "route /index.html public\n}\nfile_server\n"
	s.start(site("root.test", "root * www\n"+app) + site("here.test", app) + site("prefix.test", "handle_path /app/* {\nroot * www\n"+app+"}") +
		site("sometimes.test", "root * www\nuri /app/* strip_prefix /app\n"+app))
	for host, prefix := range map[string]string{"root.test": "", "here.test": "", "prefix.test": "/app", "sometimes.test": "/app"} {
		c, upgrade := s.at(host), upgrading()
		upgrade.path = prefix + upgrade.path
		c.granted(t, upgrade)
		// The page is the same for all, and a browser that opens a link has no token yet.
		for _, path := range []string{"/admin/users", "/closed/x", "/deep/link"} {
			if got := c.get(t, prefix+path, ""); got.status != http.StatusOK || got.body != "the file index.html" {
				t.Errorf("%s: %s, want the page", host, got)
			}
		}
	}
	s.at("root.test").wantStatuses(t, map[string][3]int{"/private.html": forAdmins, "/secret.txt": forUsers})
}

func TestErrorRoutesDoNotServeWhatWasRefused(t *testing.T) {
	t.Parallel()
	s := newFileServer(t)
	with := func(errors string) string {
		return "root * www\nauthgate {\n" + jwtBlock(t, "") + "handle_errors\n}\nfile_server\nhandle_errors {\n" + errors + "\nfile_server\n}"
	}
	s.start(site("fallback.test", with("try_files {path} /index.html")) + site("plain.test", with("")) + site("again.test", with("root * www")) +
		site("page.test", with("rewrite * /index.html")) + site("apart.test", with("root * errors")) +
		site("chosen.test", with("@page file /{err.status_code}.html /index.html\nhandle @page {\nrewrite * {file_match.relative}\n}")))
	for _, host := range []string{"fallback.test", "plain.test", "again.test"} {
		s.at(host).get(t, "/secret.txt", "").refused(t, 401, "missing_credential")
		s.at(host).get(t, "/docs/../secret.txt", "").refused(t, 400, "ambiguous_request")
	}
	s.at("plain.test").get(t, "/reports/", "").refused(t, 401, "missing_credential")
	for host, want := range map[string][2]string{
		"fallback.test": {"/deep/link", "the file index.html"}, "page.test": {"/secret.txt", "the file index.html"}, "apart.test": {"/secret.txt", "an error page"},
		"chosen.test": {"/secret.txt", "the file index.html"},
	} {
		if got := s.at(host).get(t, want[0], ""); got.status != http.StatusUnauthorized || got.body != want[1] {
			t.Errorf("%s: %s, want 401 and %q", host, got, want[1])
		}
	}
}

func TestAnInnerGatewaySeesARemovedKey(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	otherKey, otherHash := newAPIKey(t)
	// Caddy's own log shows this one, as the warning at load says.
	queryKey, queryHash := newAPIKey(t)
	const from = "from header Authorization\nfrom query key\nfrom cookie key\n"
	inner := "authgate {\napi_key inner " + hash + " " + queryHash + "\nforward_credential all\nroute /inner/maybe optional\n" + from + "}\n"
	// The outer gateway's identity token takes the key's place, and is no credential of the inner one's.
	outer := "api_key outer " + hash + " " + queryHash + " " + otherHash + "\n" + from
	s := startServer(t, site("nested.test", "handle /inner/* {\n"+inner+"}\n"+guarded(outer))+
		site("signing.test", "handle /inner/* {\n"+inner+"}\n"+guarded(outer+"identity_token {\naudience service\n}")))
	wantHeader(t, s.at("signing.test").get(t, "/inner/x", key).passed(t).header, "Authorization")
	c := s.at("nested.test")
	for _, r := range []request{{path: "/inner/x", bearer: key}, {path: "/inner/x?key=" + queryKey}, request{path: "/inner/x"}.with("Cookie", "key="+key)} {
		got := c.do(t, r)
		got.passedAs(t, keyHolder("inner"))
		if seen := got.seen; seen.target != "/inner/x" || seen.header.Get("Authorization")+seen.header.Get("Cookie") != "" {
			t.Errorf("the upstream got %s with %v", seen.target, seen.header)
		}
	}
	c.get(t, "/inner/x", otherKey).refused(t, 401, "invalid_credential")
	c.get(t, "/inner/maybe", otherKey).passedAs(t, nil)
	if report := s.explainJSON(t, request{method: "GET", path: "/inner/x", bearer: key}, "-H", "Host: nested.test"); !report.Allowed || report.Source != "inner" {
		t.Errorf("explain says:\n%s", report.Text())
	}

	twice := startServer(t, "&(gate) {\nauthgate {\napi_key pipeline "+hash+"\n}\n}\n"+site("", "invoke gate\nhandle {\ninvoke gate\nreverse_proxy {$UPSTREAM}\n}"))
	twice.get(t, "/", key).passedAs(t, keyHolder("pipeline"))
}

func TestMetadataNamesTheEndpointsAsClientsReachThem(t *testing.T) {
	t.Parallel()
	const metadata = "/.well-known/oauth-authorization-server/v1"
	gate := func(name string) string { return guarded(webApp("") + "tokens {\nissuer https://" + name + "/v1\n}") }
	s := startServer(t, site("inside.test", "handle_path /v1/* {\n"+gate("inside.test")+"\n}\nhandle /.well-known/* {\n"+gate("inside.test")+"\n}")+
		site("plain.test", gate("plain.test"))+
		site("other.test", "handle_path /api/* {\n"+gate("other.test")+"\n}")+
		strings.Replace(onTestPorts(caddyfilesOf(t, "caddy.md")["Under a prefix"][0]), "http://:", "http://api.example.com:", 1))
	for _, c := range [][3]string{
		{"inside.test", "/v1" + metadata, "/v1"}, {"inside.test", metadata, "/v1"}, {"plain.test", metadata, ""}, {"other.test", "/api" + metadata, "/api"},
		{"api.example.com", metadata, "/v1"},
	} {
		host, prefix := c[0], c[2]
		var named map[string]any
		s.at(host).get(t, c[1], "").answered(t, &named)
		if base := "https://" + host + prefix + "/auth/"; named["token_endpoint"] != base+"token" || named["jwks_uri"] != base+"jwks.json" {
			t.Errorf("%s%s names %v", host, c[1], named)
		}
		s.at(host).get(t, prefix+"/auth/jwks.json", "").answered(t, &named)
	}
}
