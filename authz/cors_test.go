package authz_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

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
	g.send("OPTIONS /", fromApp, asksToPut, "X-HTTP-Method-Override: DELETE").want(missing)
	for _, length := range []int64{-1, 1} {
		r := request("OPTIONS /", fromApp, asksToPut)
		r.ContentLength = length
		g.do(r).want(missing)
	}
}

func TestAPreflightOverHTTP3HasNoLength(t *testing.T) {
	overHTTP3 := func(body io.Reader, headers ...string) *http.Request {
		r := request("OPTIONS /", append(headers, fromApp, asksToPut)...)
		r.ProtoMajor, r.ContentLength, r.Body, r.Trailer = 3, -1, io.NopCloser(body), http.Header{"X-Later": nil}
		return r
	}
	startWithCORS(t, &config.CORS{Origins: []string{"*"}}).do(overHTTP3(http.NoBody)).want("204")

	g := startWithCORS(t, &config.CORS{Upstream: true})
	if r := g.do(overHTTP3(http.NoBody)).want(passed).forwarded; r.ContentLength != 0 || r.Body != http.NoBody || r.Trailer != nil {
		t.Errorf("the upstream waits for %d bytes, and the trailers %v", r.ContentLength, r.Trailer)
	}
	g.do(overHTTP3(strings.NewReader("{}"))).want(missing)
	g.do(overHTTP3(iotest.ErrReader(io.ErrClosedPipe))).want(missing)
	if body, err := io.ReadAll(g.do(overHTTP3(strings.NewReader("{}"), bearer(pipelineKey))).want(passed).forwarded.Body); string(body) != "{}" {
		t.Errorf("the upstream read %q, %v", body, err)
	}
}

func TestAPreflightLosesTheMethodInItsQuery(t *testing.T) {
	settings := usual(t, route("POST PUT /p", ""), route("DELETE /p", deny))
	settings.CORS = &config.CORS{Origins: []string{"*"}}
	g := start(t, settings)
	g.send("OPTIONS /p?_method=PUT", fromApp, asksToPut).want("204")
	g.send("POST /p?_method=PUT", fromApp, bearer(pipelineKey)).want(passed)
	g.send("POST /p?_method=DELETE", fromApp, asksToPut, bearer(pipelineKey)).want(ambiguous)

	settings.CORS = &config.CORS{Upstream: true}
	g = start(t, settings)
	for query, want := range map[string]string{
		"_method=DELETE":                       "/p",
		"a=1&_method=PUT&b=%2F&_method=DELETE": "/p?a=1&b=%2F",
		"%5Fmethod=delete&.METHOD=DELETE":      "/p",
		"a=1;_method=DELETE&+_method=DELETE":   "/p",
		"payment_method=card":                  "/p?payment_method=card",
		strings.Repeat("_method=DELETE&", 20):  "/p",
	} {
		sent := request("OPTIONS /p?"+query, fromApp, asksToPut)
		if r := g.do(sent).want(passed).forwarded; r.URL.RequestURI() != want || r.RequestURI != want || sent.URL.RawQuery != query {
			t.Errorf("%s arrived as %s and %s, and the caller's own is now %s", query, r.URL, r.RequestURI, sent.URL)
		}
	}
	g.send("OPTIONS /p?_method=DELETE", fromApp).want(ambiguous)

	settings.CORS = nil
	start(t, settings).send("OPTIONS /p?_method=DELETE", fromApp, asksToPut).want(ambiguous)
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
