package authz_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
)

const (
	fromApp      = "Origin: https://app.test"
	fromStranger = "Origin: https://app.test.example"
	asksToPut    = "Access-Control-Request-Method: PUT"
	allowOrigin  = "Access-Control-Allow-Origin"
	allowCookies = "Access-Control-Allow-Credentials"
)

func startWithCORS(t *testing.T, cors *config.CORS) *gate {
	settings := everywhere(t, route("/closed", deny))
	settings.CORS = cors
	g := start(t, settings)
	g.upstream = func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set(allowOrigin, "upstream")
		w.Header().Set(allowCookies, "true")
		w.WriteHeader(http.StatusOK)
	}
	return g
}

func TestCORSWithOrigins(t *testing.T) {
	startWithCORS(t, nil).send("OPTIONS /", fromApp, asksToPut).want(missing).wantHeaders(allowOrigin)

	g := startWithCORS(t, &config.CORS{Origins: []string{"https://App.test:443/"}})
	g.send("OPTIONS /", fromApp, asksToPut, "Access-Control-Request-Headers: authorization").want("204").
		wantHeaders(allowOrigin+": https://app.test", "Access-Control-Allow-Methods: PUT", "Access-Control-Allow-Headers: authorization")
	g.send("OPTIONS /", fromStranger, asksToPut).want(forbidden).wantHeaders(allowOrigin)
	g.send("GET /", fromApp).want(missing).wantHeaders(allowOrigin+": https://app.test", "Access-Control-Expose-Headers: WWW-Authenticate, Retry-After")
	g.send("GET /", fromApp, bearer(pipelineKey)).want(passed).wantHeaders(allowOrigin+": https://app.test", allowCookies+": true", "Vary: Origin")
	g.send("GET /", fromStranger, bearer(pipelineKey)).want(passed).wantHeaders(allowOrigin, allowCookies, "Vary: Origin")

	g = startWithCORS(t, &config.CORS{Origins: []string{"*"}})
	g.send("GET /", fromStranger, bearer(pipelineKey)).want(passed).wantHeaders(allowOrigin+": *", allowCookies)
}

func TestOnlyTruePreflightsGoToTheUpstream(t *testing.T) {
	g := startWithCORS(t, &config.CORS{Upstream: true})
	g.send("OPTIONS /", fromApp, asksToPut, bearer(g.token(nil)), "X-Authgate-User: root").
		wantForwarded("Authorization", "X-Authgate-User").wantHeaders(allowOrigin + ": upstream")
	g.send("OPTIONS /closed", fromApp, asksToPut).want(forbidden)
	g.send("OPTIONS /", fromApp).want(missing)
	g.send("OPTIONS /", asksToPut).want(missing)
	g.send("GET /", fromApp, asksToPut).want(missing)
	g.send("OPTIONS /?_method=DELETE", fromApp, asksToPut).want(missing)
	for _, length := range []int64{-1, 1} {
		r := request("OPTIONS /", fromApp, asksToPut)
		r.ContentLength = length
		g.do(r).want(missing)
	}
}

func TestACookieDoesNotCountOnUnsafeRequestsFromOtherOrigins(t *testing.T) {
	for _, row := range []struct{ listed, line, headers, want string }{
		{"", "POST /", "A: b", passed},
		{"", "POST /", "Origin: http://example.com", passed},
		{"", "POST /", "Sec-Fetch-Site: same-origin", passed},
		{"", "GET /", fromApp, passed},
		{"", "POST /", fromApp, forbidden},
		{"", "POST /", "Origin: null", forbidden},
		{"", "DELETE /", "Sec-Fetch-Site: same-site", forbidden},
		{"", "GET /", fromApp + "|Upgrade: websocket", forbidden},
		{"", "GET /?_method=DELETE", "Sec-Fetch-Site: cross-site", forbidden},
		{"*", "POST /", fromApp, forbidden},
		{"https://app.test", "POST /", fromApp + "|Sec-Fetch-Site: cross-site", passed},
		{"https://app.test", "POST /", fromStranger, forbidden},
	} {
		var cors *config.CORS
		if row.listed != "" {
			cors = &config.CORS{Origins: []string{row.listed}}
		}
		g, headers := startWithCORS(t, cors), strings.Split(row.headers, "|")
		token := g.token(nil)
		g.send(row.line, append(headers, bearer(token))...).check("a header, "+row.headers, passed)
		g.send(row.line, append(headers, "Cookie: session="+token)...).check(row.listed+" "+row.headers, row.want)
	}
}
