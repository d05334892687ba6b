package cors_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const (
	fromApp      = "Origin: https://app.test"
	fromStranger = "Origin: https://app.test.example"
	asksToPut    = "Access-Control-Request-Method: PUT"
	allowOrigin  = "Access-Control-Allow-Origin"
	allowCookies = "Access-Control-Allow-Credentials"
)

func startWithCORS(t *testing.T, cors *config.CORS) *gatetest.Gate {
	settings := gatetest.Everywhere(t, gatetest.Route("/closed", gatetest.Deny))
	settings.CORS = cors
	g := gatetest.Start(t, settings)
	g.Upstream = func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set(allowOrigin, "upstream")
		w.Header().Set(allowCookies, "true")
		w.WriteHeader(http.StatusOK)
	}
	return g
}

func TestCORSWithOrigins(t *testing.T) {
	startWithCORS(t, nil).Send("OPTIONS /", fromApp, asksToPut).Want(gatetest.Missing).WantHeaders(allowOrigin)

	g := startWithCORS(t, &config.CORS{Origins: []string{"https://App.test:443/"}})
	g.Send("OPTIONS /", fromApp, asksToPut, "Access-Control-Request-Headers: authorization").Want("204").
		WantHeaders(allowOrigin+": https://app.test", "Access-Control-Allow-Methods: PUT", "Access-Control-Allow-Headers: authorization")
	g.Send("OPTIONS /", fromStranger, asksToPut).Want(gatetest.Forbidden).WantHeaders(allowOrigin)
	g.Send("GET /", fromApp).Want(gatetest.Missing).WantHeaders(allowOrigin+": https://app.test", "Access-Control-Expose-Headers: WWW-Authenticate, Retry-After")
	g.Send("GET /", fromApp, gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Passed).
		WantHeaders(allowOrigin+": https://app.test", allowCookies+": true", "Vary: Origin")
	g.Send("GET /", fromStranger, gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Passed).WantHeaders(allowOrigin, allowCookies, "Vary: Origin")

	g = startWithCORS(t, &config.CORS{Origins: []string{"*"}})
	g.Send("GET /", fromStranger, gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Passed).WantHeaders(allowOrigin+": *", allowCookies)
}

func TestOnlyTruePreflightsGoToTheUpstream(t *testing.T) {
	g := startWithCORS(t, &config.CORS{Upstream: true})
	g.Send("OPTIONS /", fromApp, asksToPut, gatetest.Bearer(g.Token(nil)), "X-Authgate-User: root").
		WantForwarded("Authorization", "X-Authgate-User").WantHeaders(allowOrigin + ": upstream")
	g.Send("OPTIONS /closed", fromApp, asksToPut).Want(gatetest.Forbidden)
	g.Send("OPTIONS /", fromApp).Want(gatetest.Missing)
	g.Send("OPTIONS /", asksToPut).Want(gatetest.Missing)
	g.Send("GET /", fromApp, asksToPut).Want(gatetest.Missing)
	g.Send("OPTIONS /", fromApp, asksToPut, "X-HTTP-Method-Override: DELETE").Want(gatetest.Missing)
	for _, length := range []int64{-1, 1} {
		r := gatetest.Request("OPTIONS /", fromApp, asksToPut)
		r.ContentLength = length
		g.Do(r).Want(gatetest.Missing)
	}
}

func TestAPreflightOverHTTP3HasNoLength(t *testing.T) {
	overHTTP3 := func(body io.Reader, headers ...string) *http.Request {
		r := gatetest.Request("OPTIONS /", append(headers, fromApp, asksToPut)...)
		r.ProtoMajor, r.ContentLength, r.Body, r.Trailer = 3, -1, io.NopCloser(body), http.Header{"X-Later": nil}
		return r
	}
	startWithCORS(t, &config.CORS{Origins: []string{"*"}}).Do(overHTTP3(http.NoBody)).Want("204")

	g := startWithCORS(t, &config.CORS{Upstream: true})
	if r := g.Do(overHTTP3(http.NoBody)).Want(gatetest.Passed).Forwarded; r.ContentLength != 0 || r.Body != http.NoBody || r.Trailer != nil {
		t.Errorf("the upstream waits for %d bytes, and the trailers %v", r.ContentLength, r.Trailer)
	}
	g.Do(overHTTP3(strings.NewReader("{}"))).Want(gatetest.Missing)
	g.Do(overHTTP3(iotest.ErrReader(io.ErrClosedPipe))).Want(gatetest.Missing)
	if body, err := io.ReadAll(g.Do(overHTTP3(strings.NewReader("{}"), gatetest.Bearer(gatetest.PipelineKey))).Want(gatetest.Passed).Forwarded.Body); string(body) != "{}" {
		t.Errorf("the upstream read %q, %v", body, err)
	}
}

func TestAPreflightLosesTheMethodInItsQuery(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("POST PUT /p", ""), gatetest.Route("DELETE /p", gatetest.Deny))
	settings.CORS = &config.CORS{Origins: []string{"*"}}
	g := gatetest.Start(t, settings)
	g.Send("OPTIONS /p?_method=PUT", fromApp, asksToPut).Want("204")
	g.Send("POST /p?_method=PUT", fromApp, gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Passed)
	g.Send("POST /p?_method=DELETE", fromApp, asksToPut, gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Ambiguous)

	settings.CORS = &config.CORS{Upstream: true}
	g = gatetest.Start(t, settings)
	for query, want := range map[string]string{
		"_method=DELETE":                       "/p",
		"a=1&_method=PUT&b=%2F&_method=DELETE": "/p?a=1&b=%2F",
		"%5Fmethod=delete&.METHOD=DELETE":      "/p",
		"a=1;_method=DELETE&+_method=DELETE":   "/p",
		"payment_method=card":                  "/p?payment_method=card",
		strings.Repeat("_method=DELETE&", 20):  "/p",
	} {
		sent := gatetest.Request("OPTIONS /p?"+query, fromApp, asksToPut)
		if r := g.Do(sent).Want(gatetest.Passed).Forwarded; r.URL.RequestURI() != want || r.RequestURI != want || sent.URL.RawQuery != query {
			t.Errorf("%s arrived as %s and %s, and the caller's own is now %s", query, r.URL, r.RequestURI, sent.URL)
		}
	}
	g.Send("OPTIONS /p?_method=DELETE", fromApp).Want(gatetest.Ambiguous)

	settings.CORS = nil
	gatetest.Start(t, settings).Send("OPTIONS /p?_method=DELETE", fromApp, asksToPut).Want(gatetest.Ambiguous)
}

func TestACookieDoesNotCountOnUnsafeRequestsFromOtherOrigins(t *testing.T) {
	for _, row := range []struct{ listed, line, headers, want string }{
		{"", "POST /", "A: b", gatetest.Passed},
		{"", "POST /", "Origin: http://example.com", gatetest.Passed},
		{"", "POST /", "Sec-Fetch-Site: same-origin", gatetest.Passed},
		{"", "GET /", fromApp, gatetest.Passed},
		{"", "POST /", fromApp, gatetest.Forbidden},
		{"", "POST /", "Origin: null", gatetest.Forbidden},
		{"", "DELETE /", "Sec-Fetch-Site: same-site", gatetest.Forbidden},
		{"", "GET /", fromApp + "|Upgrade: websocket", gatetest.Forbidden},
		{"", "GET /?_method=DELETE", "Sec-Fetch-Site: cross-site", gatetest.Forbidden},
		{"*", "POST /", fromApp, gatetest.Forbidden},
		{"https://app.test", "POST /", fromApp + "|Sec-Fetch-Site: cross-site", gatetest.Passed},
		{"https://app.test", "POST /", fromStranger, gatetest.Forbidden},
	} {
		var cors *config.CORS
		if row.listed != "" {
			cors = &config.CORS{Origins: []string{row.listed}}
		}
		g, headers := startWithCORS(t, cors), strings.Split(row.headers, "|")
		token := g.Token(nil)
		g.Send(row.line, append(headers, gatetest.Bearer(token))...).Check("a header, "+row.headers, gatetest.Passed)
		g.Send(row.line, append(headers, "Cookie: session="+token)...).Check(row.listed+" "+row.headers, row.want)
	}
}
