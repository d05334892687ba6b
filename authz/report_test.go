package authz_test

import (
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const wouldBeRefused = "report_only: would be refused"

func TestReportOnlyPassesLogsAndCountsWhatWouldBeRefused(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("/report/*", `"enforce_jwt": true, `+gatetest.Scope("write")))
	settings.ReportOnly = true
	g := gatetest.Start(t, settings)
	if g.Logs.FilterMessageSnippet("report_only lets everyone through").Len() != 1 {
		t.Errorf("no warning at load in %v", g.Logs.All())
	}
	for _, row := range []struct{ credential, method, source, code string }{
		{"", "", "", "missing_credential"},
		{"a-key-that-nobody-has-ever-made", "", "", "invalid_credential"},
		{g.Token(testkit.Claims{"exp": gatetest.Epoch.Add(-time.Hour).Unix()}), "", "", "token_expired"},
		{gatetest.PipelineKey, "api_key", "pipeline", "jwt_required"},
		{g.Token(nil), "jwt", "default", "forbidden"},
		{strings.Repeat("x", 17<<10), "", "", "too_large"},
	} {
		g.Logs.TakeAll()
		headers, kept := []string{"X-Authgate-User: mallory"}, "Authorization"
		if row.credential != "" {
			kept = gatetest.Bearer(row.credential)
			headers = append(headers, kept)
		}
		gatetest.WantCounted(t, gatetest.RequestSeries("/report/*", row.method, row.source, "reported_"+row.code), 1, func() {
			g.Send("GET /report/x", headers...).WantForwarded(kept, "X-Authgate-User", "X-Authgate-Source", "X-Authgate-Method")
		})
		g.WantLogged(wouldBeRefused, gatetest.Fields{"route": "/report/*", "source": row.source, "code": row.code})
	}
	g.Logs.TakeAll()
	g.Send("GET /report/x", gatetest.Bearer(g.Token(testkit.Claims{"scope": "write"}))).WantForwarded("X-Authgate-User: alice")
	// The upstream may still be checking keys itself.
	g.Get(gatetest.PipelineKey).WantForwarded("X-Authgate-Source: pipeline", gatetest.Bearer(gatetest.PipelineKey))
	if g.Logs.Len() != 0 {
		t.Errorf("good requests are logged: %v", g.Logs.All())
	}
}

func TestReportOnlyOfARouteStaysThere(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/new", `"report_only": true`)))
	if g.Logs.FilterMessageSnippet("route /new: report_only").Len() != 1 {
		t.Errorf("no warning at load in %v", g.Logs.All())
	}
	g.Send("GET /new").Want(gatetest.Passed)
	g.Send("GET /old").Want(gatetest.Missing)
}

func TestReportOnlyDoesNotSoftenDenyOr400OrEndpoints(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.ReportOnly, settings.CORS = true, &config.CORS{Origins: []string{"https://app.test"}}
	settings.Routes = append(settings.Routes, gatetest.Route("/closed/*", `"deny": true`))
	g := gatetest.Start(t, settings)
	g.Send("GET /closed/x").Want(gatetest.Forbidden)
	g.Send("GET /x/../closed").Want(gatetest.Ambiguous)
	g.Send("GET /x", gatetest.Bearer(gatetest.PipelineKey), gatetest.Bearer(gatetest.ReportsKey)).Want(gatetest.Ambiguous)
	g.Send("GET /auth/verify").Want(gatetest.Missing)
	g.Upgrade(gatetest.Fields{"public_token": "wrong"}).Want(gatetest.Invalid)
	g.Send("OPTIONS /auth/upgrade", "Origin: https://other.test", "Access-Control-Request-Method: POST").Want(gatetest.Forbidden)
	if g.Logs.FilterMessage(wouldBeRefused).Len() != 0 {
		t.Errorf("refusals are logged as let through: %v", g.Logs.All())
	}
}

func TestReportOnlyTriesOutARateLimit(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/trial", `"report_only": true, "rate_limit": "1/h"`)))
	g.Send("GET /trial", gatetest.Bearer(gatetest.PipelineKey)).WantForwarded("X-Authgate-Source: pipeline")
	g.Send("GET /trial", gatetest.Bearer(gatetest.PipelineKey)).WantForwarded("X-Authgate-Source")
	g.WantLogged(wouldBeRefused, gatetest.Fields{"source": "pipeline", "code": "rate_limited"})
}
