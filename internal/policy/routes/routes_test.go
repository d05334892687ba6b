package routes_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestTheMostSpecificRouteWinsInAnyOrder(t *testing.T) {
	heads := []string{"/*", "/a/*", "/a/:x", "/a/b", "GET /a/b", "/a/:x/c", "/a/b/*", "/:x/z", "POST /a/*", "/kiosk"}
	var forward, backward []config.Route
	for _, head := range heads {
		// A refusal then names the route that made it.
		r := gatetest.Route(head, gatetest.Scope(strings.ReplaceAll(head, " ", "")+"."))
		forward, backward = append(forward, r), append([]config.Route{r}, backward...)
	}
	for _, routes := range [][]config.Route{forward, backward} {
		g := gatetest.Start(t, gatetest.Usual(t, routes...))
		for line, want := range map[string]string{
			"GET /": "/*", "GET /ab": "/*", "GET /a": "/a/*", "GET /a/": "/a/*", "GET /a/q/r": "/a/*",
			"GET /a/q": "/a/:x", "POST /a/q": "/a/:x", "POST /a/q/r": "POST/a/*",
			"GET /a/b": "GET/a/b", "HEAD /a/b": "GET/a/b", "PUT /a/b": "/a/b", "GET /A/B/": "GET/a/b",
			"GET /a/q/c": "/a/:x/c", "GET /a/b/c": "/a/b/*", "GET /a/z": "/a/:x", "GET /q/z": "/:x/z",
			"GET /%E2%84%AAio%C5%BFk": "/kiosk",
		} {
			if got := g.Send(line, gatetest.Bearer(gatetest.PipelineKey)).Header().Get("WWW-Authenticate"); !strings.HasSuffix(got, `scope="`+want+`."`) {
				t.Errorf("%s: got %s, want the route %s", line, got, want)
			}
		}
	}
}

func TestOpenRoutesMatchAsWritten(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/health /docs/ /static/* /u/:id", gatetest.Public),
		gatetest.Route("/feed", gatetest.Optional), gatetest.Route("/static/private", gatetest.Deny)))
	for path, want := range map[string]string{
		"/health": gatetest.Passed, "/health?x=/..": gatetest.Passed, "/Health": gatetest.Missing, "/health/": gatetest.Missing, "/%68ealth": gatetest.Missing, "/health/x": gatetest.Missing,
		"/docs/": gatetest.Passed, "/docs": gatetest.Missing, "/static": gatetest.Passed, "/static/A/": gatetest.Passed, "/STATIC/a": gatetest.Missing, "/staticx": gatetest.Missing,
		"/u/ANY": gatetest.Passed, "/u/": gatetest.Missing, "/feed": gatetest.Passed, "/FEED": gatetest.Missing, "/static/PRIVATE/": gatetest.Forbidden,
	} {
		g.Send("GET "+path).Check("no credential", want)
	}
	g.Send("GET /health", gatetest.Bearer("bad"), gatetest.Bearer("twice")).Want(gatetest.Passed)
	g.Send("GET /feed", gatetest.Bearer("bad")).Want(gatetest.Invalid)
	g.Send("GET /feed", gatetest.Bearer(gatetest.PipelineKey)).WantForwarded("X-Authgate-Source: pipeline")
	g.Send("GET /static/private", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Forbidden)
}

func TestNoSpellingOfAnOptionalRouteForwardsAnUncheckedToken(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/*", gatetest.Public), gatetest.Route("/feed", gatetest.Optional),
		gatetest.Route("/u/:id", gatetest.Optional), gatetest.Route("/u/all", gatetest.Public)))
	for _, path := range []string{"/feed", "/FEED", "/feed/", "/%66eed", "/feed%20", "/feed%3Fx", "/u/%61ll"} {
		if g.Send("GET "+path, gatetest.Bearer("forged")).Verdict() == gatetest.Passed {
			t.Errorf("%s passed with a forged token", path)
		}
	}
	g.Send("GET /FEED").Want(gatetest.Passed)
}

func TestNoSpellingOfAnOptionalRouteSkipsItsAllow(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/feed", gatetest.Optional+`,"allow":["jwt"]`)))
	g.Send("GET /feed", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.NotAccepted)
	for _, path := range []string{"/FEED", "/feed/", "/%66eed", "/feed%20"} {
		g.Send("GET "+path, gatetest.Bearer(gatetest.PipelineKey)).Check("a key", gatetest.Ambiguous)
	}
}

func TestAGuardedPathIsClosedToOtherMethods(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("POST /allow/*", `"allow":["jwt"]`), gatetest.Route("POST /require", `"require":[{"user":true}]`),
		gatetest.Route("POST /jwt", `"enforce_jwt":true`),
		gatetest.Route("GET /allow/status", ""), gatetest.Route("GET /open", gatetest.Public),
		gatetest.Route("POST /plain", ""), gatetest.Route("POST /denied", gatetest.Deny)))
	token := gatetest.Bearer(g.Token(nil))
	for line, want := range map[string]string{
		"POST /allow/x": gatetest.Passed, "DELETE /allow/x": gatetest.Forbidden, "HEAD /ALLOW": gatetest.Forbidden, "GET /require/": gatetest.Forbidden, "PUT /jwt": gatetest.Forbidden,
		"GET /allow/status": gatetest.Passed, "PUT /allow/status": gatetest.Forbidden, "PUT /open": gatetest.Passed, "PUT /plain": gatetest.Passed, "PUT /denied": gatetest.Passed,
	} {
		g.Send(line, token).Check("a token", want)
	}
	g.Send("PUT /open").Want(gatetest.Missing)
}

func TestPathsThatCanBeMisreadAreRefused(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/*", gatetest.Public),
		gatetest.Route("/admin/* /:tenant/settings", gatetest.Deny), gatetest.Route("/teams/:id/*", "")))
	for want, paths := range map[string]string{
		gatetest.Ambiguous: `/x/../admin /x/. /./x /x/%2e%2E/y /x/.%2e /x/..;a/y /x/..%3B/y /x/%252e%252e/y /x/..%2Fy /x\..\y /x/..%5Cy /x/..%20/y /x/%c0%ae%c0%ae/y
			/x%00 /x%2500 //admin /admin%2Fx /admin\x /admin%5cx /admin;a/x /;a/admin /admin%3Ba /%2561dmin /%2Fadmin //host/admin
			/admin%20/x /admin%09 /admin%3Fx /admin#x /admin./x /admin../x
			/a%5Cb\settings /a%3Bb/settings;c/d /a%3Fb/settings#c
			/teams/1%2F2/x /teams/1;2 /teams//1 /teams/%2531 /teams/1%5C2 *`,
		gatetest.Forbidden: `/%61dmin /admin//x /admin/a%2Fb /admin/x;y /ADMIN/`,
		gatetest.Passed:    `/files/a%2Fb /files//a /files/a;v=1 /files/100%25 /files/a%5Cb /files/.hidden /files/a..b /files/Jr. /files/%C3%A9 /teams/1/a%2Fb /teams/a%20b /teams/Inc./x`,
	} {
		for path := range strings.FieldsSeq(paths) {
			o := g.Send("GET "+path, gatetest.Bearer(gatetest.PipelineKey))
			if o.Check("path", want); o.Forwarded != nil && o.Forwarded.URL.RequestURI() != path {
				t.Errorf("%s was forwarded as %s", path, o.Forwarded.URL.RequestURI())
			}
		}
	}
	g.Send("GET /x/%" + strings.Repeat("25", 100) + "41").Want(gatetest.Ambiguous)
	g.Send("CONNECT example.com:443").Want(gatetest.Ambiguous)
}

func TestOverridesMayNotSelectAnotherRoute(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("POST /items", gatetest.Public),
		gatetest.Route("DELETE /items", gatetest.Scope("admin")), gatetest.Route("/any", gatetest.Public)))
	for _, header := range []string{"X-HTTP-Method-Override: DELETE", "X_HTTP_Method: delete", "X-Method-Override: POST, DELETE", "X-HTTP-Method: PUT"} {
		g.Send("POST /items", header).Check(header, gatetest.Ambiguous)
		g.Send("POST /any", header).WantForwarded(header)
	}
	for _, query := range []string{"_method=DELETE", "a=1;_METHOD=%44elete", "%5Fmethod=DELETE", "+.method=DELETE", strings.Repeat("_method=POST&", 9) + "_method=DELETE"} {
		g.Send("POST /items?"+query).Check("query", gatetest.Ambiguous)
	}
	g.Send("delete /items", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Ambiguous)
	g.Send("POST /items?_method=post&payment_method=card", "X-Original-URL: /admin", "X_Rewrite_URL: /admin").WantForwarded("X-Original-URL", "X_Rewrite_URL")
}

func TestAllowAndEnforceJWT(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("/jwt/*", `"enforce_jwt":true,"allow":["jwt","pipeline"]`), gatetest.Route("/jwt/lax", ""), gatetest.Route("/keys", `"allow":["api_key"]`),
		gatetest.Route("/named", `"allow":["default","reports"]`), gatetest.Route("/feed", gatetest.Optional+`,"enforce_jwt":true`)))
	credentials := []string{g.Token(nil), gatetest.PipelineKey, gatetest.ReportsKey, "not-a-key-of-anyone-at-all", ""}
	for path, wants := range map[string][]string{
		"/other":   {gatetest.Passed, gatetest.Passed, gatetest.Passed, gatetest.Invalid, gatetest.Missing},
		"/jwt":     {gatetest.Passed, gatetest.JWTRequired, gatetest.JWTRequired, gatetest.Invalid, gatetest.Missing},
		"/jwt/lax": {gatetest.Passed, gatetest.Passed, gatetest.Passed, gatetest.Invalid, gatetest.Missing},
		"/keys":    {gatetest.NotAccepted, gatetest.Passed, gatetest.Passed, gatetest.Invalid, gatetest.Missing},
		"/named":   {gatetest.Passed, gatetest.NotAccepted, gatetest.Passed, gatetest.Invalid, gatetest.Missing},
		"/feed":    {gatetest.Passed, gatetest.JWTRequired, gatetest.JWTRequired, gatetest.Invalid, gatetest.Passed},
	} {
		for i, want := range wants {
			g.Send("GET "+path, gatetest.Bearer(credentials[i])).Check(credentials[i], want)
		}
	}
}
