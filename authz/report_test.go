package authz_test

import (
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

const wouldBeRefused = "report_only: would be refused"

func TestReportOnlyPassesLogsAndCountsWhatWouldBeRefused(t *testing.T) {
	settings := usual(t, route("/report/*", `"enforce_jwt": true, `+scope("write")))
	settings.ReportOnly = true
	g := start(t, settings)
	if g.logs.FilterMessageSnippet("report_only lets everyone through").Len() != 1 {
		t.Errorf("no warning at load in %v", g.logs.All())
	}
	for _, row := range []struct{ credential, method, source, code string }{
		{"", "", "", "missing_credential"},
		{"a-key-that-nobody-has-ever-made", "", "", "invalid_credential"},
		{g.token(claims{"exp": epoch.Add(-time.Hour).Unix()}), "", "", "token_expired"},
		{pipelineKey, "api_key", "pipeline", "jwt_required"},
		{g.token(nil), "jwt", "default", "forbidden"},
		{strings.Repeat("x", 17<<10), "", "", "too_large"},
	} {
		g.logs.TakeAll()
		headers, kept := []string{"X-Authgate-User: mallory"}, "Authorization"
		if row.credential != "" {
			kept = bearer(row.credential)
			headers = append(headers, kept)
		}
		wantCounted(t, requests("/report/*", row.method, row.source, "reported_"+row.code), 1, func() {
			g.send("GET /report/x", headers...).wantForwarded(kept, "X-Authgate-User", "X-Authgate-Source", "X-Authgate-Method")
		})
		g.wantLogged(wouldBeRefused, fields{"route": "/report/*", "source": row.source, "code": row.code})
	}
	g.logs.TakeAll()
	g.send("GET /report/x", bearer(g.token(claims{"scope": "write"}))).wantForwarded("X-Authgate-User: alice")
	// The upstream may still be checking keys itself.
	g.get(pipelineKey).wantForwarded("X-Authgate-Source: pipeline", bearer(pipelineKey))
	if g.logs.Len() != 0 {
		t.Errorf("good requests are logged: %v", g.logs.All())
	}
}

func TestReportOnlyOfARouteStaysThere(t *testing.T) {
	g := start(t, usual(t, route("/new", `"report_only": true`)))
	if g.logs.FilterMessageSnippet("route /new: report_only").Len() != 1 {
		t.Errorf("no warning at load in %v", g.logs.All())
	}
	g.send("GET /new").want(passed)
	g.send("GET /old").want(missing)
}

func TestReportOnlyDoesNotSoftenDenyOr400OrEndpoints(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.ReportOnly, settings.CORS = true, &config.CORS{Origins: []string{"https://app.test"}}
	settings.Routes = append(settings.Routes, route("/closed/*", `"deny": true`))
	g := start(t, settings)
	g.send("GET /closed/x").want(forbidden)
	g.send("GET /x/../closed").want(ambiguous)
	g.send("GET /x", bearer(pipelineKey), bearer(reportsKey)).want(ambiguous)
	g.send("GET /auth/verify").want(missing)
	g.upgrade(fields{"public_token": "wrong"}).want(invalid)
	g.send("OPTIONS /auth/upgrade", "Origin: https://other.test", "Access-Control-Request-Method: POST").want(forbidden)
	if g.logs.FilterMessage(wouldBeRefused).Len() != 0 {
		t.Errorf("refusals are logged as let through: %v", g.logs.All())
	}
}

func TestReportOnlyTriesOutARateLimit(t *testing.T) {
	g := start(t, usual(t, route("/trial", `"report_only": true, "rate_limit": "1/h"`)))
	g.send("GET /trial", bearer(pipelineKey)).wantForwarded("X-Authgate-Source: pipeline")
	g.send("GET /trial", bearer(pipelineKey)).wantForwarded("X-Authgate-Source")
	g.wantLogged(wouldBeRefused, fields{"source": "pipeline", "code": "rate_limited"})
}
