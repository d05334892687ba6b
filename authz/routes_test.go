package authz_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
)

const (
	public   = `"public":true`
	optional = `"optional":true`
	deny     = `"deny":true`
)

func scope(name string) string { return `"require":[{"scopes":["` + name + `"]}]` }

func TestTheMostSpecificRouteWinsInAnyOrder(t *testing.T) {
	heads := []string{"/*", "/a/*", "/a/:x", "/a/b", "GET /a/b", "/a/:x/c", "/a/b/*", "/:x/z", "POST /a/*", "/kiosk"}
	var forward, backward []config.Route
	for _, head := range heads {
		// A refusal then names the route that made it.
		r := route(head, scope(strings.ReplaceAll(head, " ", "")+"."))
		forward, backward = append(forward, r), append([]config.Route{r}, backward...)
	}
	for _, routes := range [][]config.Route{forward, backward} {
		g := start(t, usual(t, routes...))
		for line, want := range map[string]string{
			"GET /": "/*", "GET /ab": "/*", "GET /a": "/a/*", "GET /a/": "/a/*", "GET /a/q/r": "/a/*",
			"GET /a/q": "/a/:x", "POST /a/q": "/a/:x", "POST /a/q/r": "POST/a/*",
			"GET /a/b": "GET/a/b", "HEAD /a/b": "GET/a/b", "PUT /a/b": "/a/b", "GET /A/B/": "GET/a/b",
			"GET /a/q/c": "/a/:x/c", "GET /a/b/c": "/a/b/*", "GET /a/z": "/a/:x", "GET /q/z": "/:x/z",
			"GET /%E2%84%AAio%C5%BFk": "/kiosk",
		} {
			if got := g.send(line, bearer(pipelineKey)).Header().Get("WWW-Authenticate"); !strings.HasSuffix(got, `scope="`+want+`."`) {
				t.Errorf("%s: got %s, want the route %s", line, got, want)
			}
		}
	}
}

func TestOpenRoutesMatchAsWritten(t *testing.T) {
	g := start(t, usual(t, route("/health /docs/ /static/* /u/:id", public), route("/feed", optional), route("/static/private", deny)))
	for path, want := range map[string]string{
		"/health": passed, "/health?x=/..": passed, "/Health": missing, "/health/": missing, "/%68ealth": missing, "/health/x": missing,
		"/docs/": passed, "/docs": missing, "/static": passed, "/static/A/": passed, "/STATIC/a": missing, "/staticx": missing,
		"/u/ANY": passed, "/u/": missing, "/feed": passed, "/FEED": missing, "/static/PRIVATE/": forbidden,
	} {
		g.send("GET "+path).check("no credential", want)
	}
	g.send("GET /health", bearer("bad"), bearer("twice")).want(passed)
	g.send("GET /feed", bearer("bad")).want(invalid)
	g.send("GET /feed", bearer(pipelineKey)).wantForwarded("X-Authgate-Source: pipeline")
	g.send("GET /static/private", bearer(pipelineKey)).want(forbidden)
}

func TestNoSpellingOfAnOptionalRouteForwardsAnUncheckedToken(t *testing.T) {
	g := start(t, usual(t, route("/*", public), route("/feed", optional), route("/u/:id", optional), route("/u/all", public)))
	for _, path := range []string{"/feed", "/FEED", "/feed/", "/%66eed", "/feed%20", "/feed%3Fx", "/u/%61ll"} {
		if g.send("GET "+path, bearer("forged")).verdict() == passed {
			t.Errorf("%s passed with a forged token", path)
		}
	}
	g.send("GET /FEED").want(passed)
}

func TestNoSpellingOfAnOptionalRouteSkipsItsAllow(t *testing.T) {
	g := start(t, usual(t, route("/feed", optional+`,"allow":["jwt"]`)))
	g.send("GET /feed", bearer(pipelineKey)).want(notAccepted)
	for _, path := range []string{"/FEED", "/feed/", "/%66eed", "/feed%20"} {
		g.send("GET "+path, bearer(pipelineKey)).check("a key", ambiguous)
	}
}

func TestAGuardedPathIsClosedToOtherMethods(t *testing.T) {
	g := start(t, usual(t,
		route("POST /allow/*", `"allow":["jwt"]`), route("POST /require", `"require":[{"user":true}]`), route("POST /jwt", `"enforce_jwt":true`),
		route("GET /allow/status", ""), route("GET /open", public), route("POST /plain", ""), route("POST /denied", deny)))
	token := bearer(g.token(nil))
	for line, want := range map[string]string{
		"POST /allow/x": passed, "DELETE /allow/x": forbidden, "HEAD /ALLOW": forbidden, "GET /require/": forbidden, "PUT /jwt": forbidden,
		"GET /allow/status": passed, "PUT /allow/status": forbidden, "PUT /open": passed, "PUT /plain": passed, "PUT /denied": passed,
	} {
		g.send(line, token).check("a token", want)
	}
	g.send("PUT /open").want(missing)
}

func TestPathsThatCanBeMisreadAreRefused(t *testing.T) {
	g := start(t, usual(t, route("/*", public), route("/admin/* /:tenant/settings", deny), route("/teams/:id/*", "")))
	for want, paths := range map[string]string{
		ambiguous: `/x/../admin /x/. /./x /x/%2e%2E/y /x/.%2e /x/..;a/y /x/..%3B/y /x/%252e%252e/y /x/..%2Fy /x\..\y /x/..%5Cy /x/..%20/y /x/%c0%ae%c0%ae/y
			/x%00 /x%2500 //admin /admin%2Fx /admin\x /admin%5cx /admin;a/x /;a/admin /admin%3Ba /%2561dmin /%2Fadmin //host/admin
			/admin%20/x /admin%09 /admin%3Fx /admin#x /admin./x /admin../x
			/a%5Cb\settings /a%3Bb/settings;c/d /a%3Fb/settings#c
			/teams/1%2F2/x /teams/1;2 /teams//1 /teams/%2531 /teams/1%5C2 *`,
		forbidden: `/%61dmin /admin//x /admin/a%2Fb /admin/x;y /ADMIN/`,
		passed:    `/files/a%2Fb /files//a /files/a;v=1 /files/100%25 /files/a%5Cb /files/.hidden /files/a..b /files/Jr. /files/%C3%A9 /teams/1/a%2Fb /teams/a%20b /teams/Inc./x`,
	} {
		for path := range strings.FieldsSeq(paths) {
			o := g.send("GET "+path, bearer(pipelineKey))
			if o.check("path", want); o.forwarded != nil && o.forwarded.URL.RequestURI() != path {
				t.Errorf("%s was forwarded as %s", path, o.forwarded.URL.RequestURI())
			}
		}
	}
	g.send("GET /x/%" + strings.Repeat("25", 100) + "41").want(ambiguous)
	g.send("CONNECT example.com:443").want(ambiguous)
}

func TestOverridesMayNotSelectAnotherRoute(t *testing.T) {
	g := start(t, usual(t, route("POST /items", public), route("DELETE /items", scope("admin")), route("/any", public)))
	for _, header := range []string{"X-HTTP-Method-Override: DELETE", "X_HTTP_Method: delete", "X-Method-Override: POST, DELETE", "X-HTTP-Method: PUT"} {
		g.send("POST /items", header).check(header, ambiguous)
		g.send("POST /any", header).wantForwarded(header)
	}
	for _, query := range []string{"_method=DELETE", "a=1;_METHOD=%44elete", "%5Fmethod=DELETE", "+.method=DELETE", strings.Repeat("_method=POST&", 9) + "_method=DELETE"} {
		g.send("POST /items?"+query).check("query", ambiguous)
	}
	g.send("delete /items", bearer(pipelineKey)).want(ambiguous)
	g.send("POST /items?_method=post&payment_method=card", "X-Original-URL: /admin", "X_Rewrite_URL: /admin").wantForwarded("X-Original-URL", "X_Rewrite_URL")
}

func TestAllowAndEnforceJWT(t *testing.T) {
	g := start(t, usual(t,
		route("/jwt/*", `"enforce_jwt":true,"allow":["jwt","pipeline"]`), route("/jwt/lax", ""), route("/keys", `"allow":["api_key"]`),
		route("/named", `"allow":["default","reports"]`), route("/feed", optional+`,"enforce_jwt":true`)))
	credentials := []string{g.token(nil), pipelineKey, reportsKey, "not-a-key-of-anyone-at-all", ""}
	for path, wants := range map[string][]string{
		"/other":   {passed, passed, passed, invalid, missing},
		"/jwt":     {passed, jwtRequired, jwtRequired, invalid, missing},
		"/jwt/lax": {passed, passed, passed, invalid, missing},
		"/keys":    {notAccepted, passed, passed, invalid, missing},
		"/named":   {passed, notAccepted, passed, invalid, missing},
		"/feed":    {passed, jwtRequired, jwtRequired, invalid, passed},
	} {
		for i, want := range wants {
			g.send("GET "+path, bearer(credentials[i])).check(credentials[i], want)
		}
	}
}
