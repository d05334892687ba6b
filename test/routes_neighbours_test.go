package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func newFileServer(t *testing.T) *harness.Server {
	t.Helper()
	s := harness.NewServer(t)
	for _, name := range []string{"index.html", "secret.txt", "private.html", "reports/index.html", "docs/start.html", "docs/index.html", "users/list.txt"} {
		s.Write("www/"+name, "the file "+name)
	}
	s.Write("index.html", "the file index.html")
	s.Write("errors/secret.txt", "an error page")
	return s
}

func TestGuardsHoldBehindLaterHandlers(t *testing.T) {
	t.Parallel()
	s := newFileServer(t)
	s.Upstream.Handle("/verify", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-Plan", "gold") })
	gate := func(more string) string {
		return "authgate {\n" + harness.JWTBlock(t, "") + adminRoutes + more + "\n}\n"
	}
	const root, proxy = "root * www\n", "reverse_proxy {$UPSTREAM}\n"
	s.Start(harness.Site("files.test", root+gate("route / /reports/ public\nroute /users/:id deny")+"file_server browse") +
		harness.Site("index.test", root+gate("route /docs/start.html deny")+"file_server {\nindex start.html\n}") +
		harness.Site("pretty.test", gate("")+"handle {\n"+root+"try_files {path} {path}.html /index.html\nfile_server\n}") +
		harness.Site("prefix.test", gate("route /api/ping /admin/docs/* public\nroute /* {\nrequire role admin\n}\nroute /api/*")+
			"handle_path /api/* {\n"+proxy+"}\nhandle_path /admin/docs/* {\n"+proxy+"}") +
		harness.Site("completed.test", root+"try_files {path} {path}.html /index.html\n"+gate("route /docs/start deny\nroute /docs/none deny")+"file_server") +
		harness.Site("services.test", gate("route /users/* /teams/* deny")+"handle_path /board/* {\n"+proxy+"}\nhandle /admin/* {\nreverse_proxy app.invalid:80\n}\nhandle {\n"+root+"file_server\n}") +
		harness.Site("rewrites.test", "route {\n"+gate("route DELETE /items deny")+`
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
		harness.Site("asked.test", gate("")+"forward_auth {$UPSTREAM} {\nuri /verify\ncopy_headers X-Plan\n}\nhandle /plan {\n@gold header X-Plan gold\nrewrite @gold /admin/gold\n}\n"+proxy) +
		harness.Site("missing.test", root+gate("route /errors/* deny")+"file_server\nhandle_errors 404 {\ntry_files {path}.html /errors/404.html\nfile_server\n}"))

	wantStatuses(t, s.At("files.test"), map[string][3]int{
		"/reports/": forAdmins, "/reports/index.html": forAdmins, "/": forEveryone, "/docs/": forUsers,
		"/users/": forUsers, // it has no index file, so /users/:id is not about it
	})
	wantStatuses(t, s.At("index.test"), map[string][3]int{"/docs/": forNoUser, "/docs/index.html": forUsers})
	wantStatuses(t, s.At("pretty.test"), map[string][3]int{"/private": forAdmins, "/deep/link": forUsers, "/health": forEveryone})
	wantStatuses(t, s.At("prefix.test"), map[string][3]int{
		"/api/admin/users": forAdmins, "/api/closed/x": forNoUser, "/api/orders": forUsers, "/api/ping": forEveryone,
		"/admin/docs/intro": forEveryone, "/admin/docs/admin/users": forAdmins,
	})
	wantStatuses(t, s.At("completed.test"), map[string][3]int{"/docs/start": forNoUser, "/docs/none": forUsers})
	// A route is about the service that its path leads to, if there is one.
	wantStatuses(t, s.At("services.test"), map[string][3]int{"/board/admin/users": forUsers, "/board/users/list.txt": forUsers, "/board/teams/red": forNoUser})
	rewrites := s.At("rewrites.test")
	wantStatuses(t, rewrites, map[string][3]int{
		"/old": forAdmins, "/n/admin": forAdmins, "/n/orders": forUsers, "/home": forUsers, "/items": forNoUser, "/inner": forNoUser, "/health": forEveryone,
	})
	rewrites.Do(t, harness.Request{Path: "/health"}.With("X-Beta", "yes")).Refused(t, 403, "forbidden")
	rewrites.Get(t, "/mine", harness.Token(t, testkit.Claims{"area": "closed"})).Refused(t, 403, "forbidden")
	rewrites.Get(t, "/mine", harness.Token(t, testkit.Claims{"area": "north"})).Passed(t)
	// What forward_auth will say is not known, so both answers count.
	wantStatuses(t, s.At("asked.test"), map[string][3]int{"/plan": forAdmins, "/orders": forUsers})

	missing := s.At("missing.test")
	missing.Get(t, "/private", harness.Token(t, nil)).Refused(t, 403, "forbidden")
	if got := missing.Get(t, "/private", harness.Token(t, testkit.Claims{"roles": "admin"})); got.Body != "the file private.html" {
		t.Errorf("%s, want the file", got)
	}
	if got := missing.Get(t, "/nowhere", harness.Token(t, nil)); got.Status != http.StatusNotFound {
		t.Errorf("%s, want 404", got)
	}
}

func TestGuardsHoldWhereTheWayIsHardToReplay(t *testing.T) {
	t.Parallel()
	gate, proxy := "authgate {\n"+harness.JWTBlock(t, "")+adminRoutes+"}\n", "reverse_proxy {$UPSTREAM}\n"
	var strips, guesses string
	for i := range 13 {
		strips += fmt.Sprintf("uri /p%[1]d/* strip_prefix /p%[1]d\n", i)
		guesses += fmt.Sprintf("@h%[1]d header X-%[1]d yes\nuri @h%[1]d replace a b\n", i)
	}
	s := harness.StartServer(t, harness.Site("changed.test", "@way header X-Way a\nroute @way {\nrequest_header -X-Way\n"+gate+"rewrite /old /admin/new\n"+proxy+"}")+
		harness.Site("slashes.test", gate+"handle_path /a/b/* {\n"+proxy+"}")+
		harness.Site("many.test", "route {\n"+gate+strips+proxy+"}")+
		harness.Site("blind.test", "route {\n"+gate+"forward_auth {$UPSTREAM} {\nuri /verify\n}\n"+guesses+proxy+"}"))

	// The header that led to the gateway is gone by the time that it looks.
	old := harness.Request{Path: "/old"}.With("X-Way", "a")
	s.At("changed.test").Do(t, old.As(harness.Token(t, nil))).Refused(t, 403, "forbidden")
	s.At("changed.test").Do(t, old.As(harness.Token(t, testkit.Claims{"roles": "admin"}))).Passed(t)
	wantStatuses(t, s.At("slashes.test"), map[string][3]int{"/a//b/admin/users": forAdmins})
	wantStatuses(t, s.At("many.test"), map[string][3]int{"/p12/admin/users": forAdmins, "/p12/orders": forUsers})
	s.At("blind.test").Get(t, "/orders", harness.Token(t, nil)).Refused(t, 400, "ambiguous_request")
}

func TestBesideASinglePageApp(t *testing.T) {
	t.Parallel()
	s := newFileServer(t)
	app := "try_files {path} /index.html\nauthgate {\n" + harness.JWTBlock(t, "") + harness.WebApp("") + adminRoutes + "route /index.html public\n}\nfile_server\n"
	s.Start(harness.Site("root.test", "root * www\n"+app) + harness.Site("here.test", app) + harness.Site("prefix.test", "handle_path /app/* {\nroot * www\n"+app+"}") +
		harness.Site("sometimes.test", "root * www\nuri /app/* strip_prefix /app\n"+app))
	for host, prefix := range map[string]string{"root.test": "", "here.test": "", "prefix.test": "/app", "sometimes.test": "/app"} {
		c, upgrade := s.At(host), harness.Upgrading()
		upgrade.Path = prefix + upgrade.Path
		c.Granted(t, upgrade)
		// The page is the same for all, and a browser that opens a link has no token yet.
		for _, path := range []string{"/admin/users", "/closed/x", "/deep/link"} {
			if got := c.Get(t, prefix+path, ""); got.Status != http.StatusOK || got.Body != "the file index.html" {
				t.Errorf("%s: %s, want the page", host, got)
			}
		}
	}
	wantStatuses(t, s.At("root.test"), map[string][3]int{"/private.html": forAdmins, "/secret.txt": forUsers})
}

func TestErrorRoutesDoNotServeWhatWasRefused(t *testing.T) {
	t.Parallel()
	s := newFileServer(t)
	with := func(errors string) string {
		return "root * www\nauthgate {\n" + harness.JWTBlock(t, "") + "handle_errors\n}\nfile_server\nhandle_errors {\n" + errors + "\nfile_server\n}"
	}
	s.Start(harness.Site("fallback.test", with("try_files {path} /index.html")) + harness.Site("plain.test", with("")) + harness.Site("again.test", with("root * www")) +
		harness.Site("page.test", with("rewrite * /index.html")) + harness.Site("apart.test", with("root * errors")) +
		harness.Site("chosen.test", with("@page file /{err.status_code}.html /index.html\nhandle @page {\nrewrite * {file_match.relative}\n}")))
	for _, host := range []string{"fallback.test", "plain.test", "again.test"} {
		s.At(host).Get(t, "/secret.txt", "").Refused(t, 401, "missing_credential")
		s.At(host).Get(t, "/docs/../secret.txt", "").Refused(t, 400, "ambiguous_request")
	}
	s.At("plain.test").Get(t, "/reports/", "").Refused(t, 401, "missing_credential")
	for host, want := range map[string][2]string{
		"fallback.test": {"/deep/link", "the file index.html"}, "page.test": {"/secret.txt", "the file index.html"}, "apart.test": {"/secret.txt", "an error page"},
		"chosen.test": {"/secret.txt", "the file index.html"},
	} {
		if got := s.At(host).Get(t, want[0], ""); got.Status != http.StatusUnauthorized || got.Body != want[1] {
			t.Errorf("%s: %s, want 401 and %q", host, got, want[1])
		}
	}
}

func TestAnInnerGatewaySeesARemovedKey(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	otherKey, otherHash := harness.NewAPIKey(t)
	// Caddy's own log shows this one, as the warning at load says.
	queryKey, queryHash := harness.NewAPIKey(t)
	const from = "from header Authorization\nfrom query key\nfrom cookie key\n"
	inner := "authgate {\napi_key inner " + hash + " " + queryHash + "\nforward_credential all\nroute /inner/maybe optional\n" + from + "}\n"
	// The outer gateway's identity token takes the key's place, and is no credential of the inner one's.
	outer := "api_key outer " + hash + " " + queryHash + " " + otherHash + "\n" + from
	s := harness.StartServer(t, harness.Site("nested.test", "handle /inner/* {\n"+inner+"}\n"+harness.Guarded(outer))+
		harness.Site("signing.test", "handle /inner/* {\n"+inner+"}\n"+harness.Guarded(outer+"identity_token {\naudience service\n}")))
	harness.WantHeader(t, s.At("signing.test").Get(t, "/inner/x", key).Passed(t).Header, "Authorization")
	c := s.At("nested.test")
	for _, r := range []harness.Request{{Path: "/inner/x", Bearer: key}, {Path: "/inner/x?key=" + queryKey}, harness.Request{Path: "/inner/x"}.With("Cookie", "key="+key)} {
		got := c.Do(t, r)
		got.PassedAs(t, harness.KeyHolder("inner"))
		if seen := got.Seen; seen.Target != "/inner/x" || seen.Header.Get("Authorization")+seen.Header.Get("Cookie") != "" {
			t.Errorf("the upstream got %s with %v", seen.Target, seen.Header)
		}
	}
	c.Get(t, "/inner/x", otherKey).Refused(t, 401, "invalid_credential")
	c.Get(t, "/inner/maybe", otherKey).PassedAs(t, nil)
	if report := explainJSON(t, s, harness.Request{Method: "GET", Path: "/inner/x", Bearer: key}, "-H", "Host: nested.test"); !report.Allowed || report.Source != "inner" {
		t.Errorf("explain says:\n%s", report.Text())
	}

	twice := harness.StartServer(t, "&(gate) {\nauthgate {\napi_key pipeline "+hash+"\n}\n}\n"+
		harness.Site("", "invoke gate\nhandle {\ninvoke gate\nreverse_proxy {$UPSTREAM}\n}"))
	twice.Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))
}

func TestMetadataNamesTheEndpointsAsClientsReachThem(t *testing.T) {
	t.Parallel()
	const metadata = "/.well-known/oauth-authorization-server/v1"
	gate := func(name string) string {
		return harness.Guarded(harness.WebApp("") + "tokens {\nissuer https://" + name + "/v1\n}")
	}
	s := harness.StartServer(t, harness.Site("inside.test", "handle_path /v1/* {\n"+gate("inside.test")+"\n}\nhandle /.well-known/* {\n"+gate("inside.test")+"\n}")+
		harness.Site("plain.test", gate("plain.test"))+
		harness.Site("other.test", "handle_path /api/* {\n"+gate("other.test")+"\n}")+
		strings.Replace(harness.OnTestPorts(harness.CaddyfilesOf(t, "caddy.md")["Under a prefix"][0]), "http://:", "http://api.example.com:", 1))
	for _, c := range [][3]string{
		{"inside.test", "/v1" + metadata, "/v1"}, {"inside.test", metadata, "/v1"}, {"plain.test", metadata, ""}, {"other.test", "/api" + metadata, "/api"},
		{"api.example.com", metadata, "/v1"},
	} {
		host, prefix := c[0], c[2]
		var named map[string]any
		s.At(host).Get(t, c[1], "").Answered(t, &named)
		if base := "https://" + host + prefix + "/auth/"; named["token_endpoint"] != base+"token" || named["jwks_uri"] != base+"jwks.json" {
			t.Errorf("%s%s names %v", host, c[1], named)
		}
		s.At(host).Get(t, prefix+"/auth/jwks.json", "").Answered(t, &named)
	}
}
