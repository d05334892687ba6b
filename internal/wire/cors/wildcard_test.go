package cors_test

import (
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestAWildcardIsExactlyOneLabel(t *testing.T) {
	g := startWithCORS(t, &config.CORS{Origins: []string{"https://*.Preview.test:443/", "http://*.localhost:5173"}})
	for _, origin := range []string{"https://pr-1.preview.test", "http://a.localhost:5173"} {
		g.Send("OPTIONS /", "Origin: "+origin, asksToPut).Want("204").WantHeaders(allowOrigin+": "+origin, allowCookies)
	}
	for _, origin := range []string{
		"https://preview.test", "https://.preview.test", "https://a.b.preview.test", "https://apreview.test", "https://*.preview.test",
		"http://a.preview.test", "https://a.preview.test:8443", "https://a.preview.test.example", "https://example/.preview.test",
		"https://a@b.preview.test", "http://a.localhost", "a.preview.test", "https://a", "null",
	} {
		g.Send("OPTIONS /", "Origin: "+origin, asksToPut).Check(origin, gatetest.Forbidden)
		g.Send("GET /", "Origin: "+origin, gatetest.Bearer(gatetest.PipelineKey)).WantHeaders(allowOrigin, allowCookies)
	}
}

func TestAWildcardsOriginGetsNoCookies(t *testing.T) {
	const covered, named = "https://pr-1.preview.test", "https://main.preview.test"
	g := startWithCORS(t, &config.CORS{Origins: []string{"https://*.preview.test", named}})
	cookie := "Cookie: session=" + g.Token(nil)
	g.Send("POST /", "Origin: "+covered, gatetest.Bearer(g.Token(nil))).Want(gatetest.Passed).WantHeaders(allowOrigin+": "+covered, allowCookies, "Vary: Origin")
	g.Send("GET /", "Origin: "+covered, cookie).WantHeaders(allowCookies)
	g.Send("POST /", "Origin: "+covered, "Sec-Fetch-Site: same-site", cookie).Want(gatetest.Forbidden)
	g.Send("GET /", "Origin: "+covered, "Upgrade: websocket", cookie).Want(gatetest.Forbidden)
	g.Send("POST /", "Origin: "+named, cookie).Want(gatetest.Passed).WantHeaders(allowCookies + ": true")
}
