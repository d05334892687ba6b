package authz_test

import (
	"fmt"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const adminKey = "the-admin-key-of-a-moose-project"

// startMoose takes more lines for the [jwt] section, and the two classes' keys.
func startMoose(t *testing.T, more, ingest, analytics string, routes ...config.Route) (g *gatetest.Gate, token string) {
	key, folder := testkit.KeyFor(t, "RS256"), t.TempDir()
	gatetest.WriteFile(t, folder, "moose.config.toml", fmt.Sprintf("[jwt]\nsecret = %q\nissuer = %q\naudience = %q\n%s",
		key.PublicPEM, testkit.Issuer, testkit.Audience, more))
	t.Setenv("MOOSE_INGEST_API_KEY", gatetest.HashOf(t, ingest))
	t.Setenv("MOOSE_CONSUMPTION_API_KEY", gatetest.HashOf(t, analytics))
	t.Setenv("MOOSE_ADMIN_TOKEN", adminKey)
	g = gatetest.Start(t, config.Gateway{Moose: &config.Moose{Folder: folder}, Routes: routes})
	return g, key.Sign(t, g.Claims(nil))
}

func TestMooseClassesUnderEachPairOfFlags(t *testing.T) {
	for _, flags := range [][2]bool{{false, false}, {true, false}, {false, true}, {true, true}} {
		g, token := startMoose(t, fmt.Sprintf("enforce_on_all_ingest_apis = %t\nenforce_on_all_consumptions_apis = %t", flags[0], flags[1]),
			gatetest.PipelineKey, gatetest.ReportsKey)
		ingest, analytics := []string{gatetest.Passed, gatetest.Passed, gatetest.NotAccepted, gatetest.NotAccepted, gatetest.Missing},
			[]string{gatetest.Passed, gatetest.NotAccepted, gatetest.Passed, gatetest.NotAccepted, gatetest.Missing}
		for i, class := range [][]string{ingest, analytics} {
			if flags[i] {
				copy(class[1:], []string{gatetest.JWTRequired, gatetest.JWTRequired, gatetest.JWTRequired})
			}
		}
		for path, wants := range map[string][]string{
			"/ingest/Orders": ingest, "/INGEST": ingest, "/api/x": analytics, "/consumption/x": analytics, "/": analytics, "/Health": analytics,
			"/admin/plan": {gatetest.NotAccepted, gatetest.NotAccepted, gatetest.NotAccepted, gatetest.Passed, gatetest.Missing},
			"/ready":      {gatetest.Passed, gatetest.Passed, gatetest.Passed, gatetest.Passed, gatetest.Passed},
		} {
			for i, credential := range []string{token, gatetest.PipelineKey, gatetest.ReportsKey, adminKey, ""} {
				g.Send("POST "+path, gatetest.Bearer(credential)).Check(fmt.Sprint("flags ", flags, ", credential ", i), wants[i])
			}
		}
	}
}

func TestARouteStartsFromItsMooseClass(t *testing.T) {
	g, token := startMoose(t, "[http_server_config]\npath_prefix = \"v1\"", gatetest.PipelineKey, gatetest.ReportsKey,
		gatetest.Route("/v1/ingest/Orders /v1/admin/plan", ""), gatetest.Route("POST /v1/api/write", gatetest.Scope("write")),
		gatetest.Route("GET /v1/api/open", gatetest.Public))
	for _, row := range [][3]string{
		{"POST /v1/ingest/Orders", gatetest.PipelineKey, gatetest.Passed}, {"POST /v1/ingest/Orders", gatetest.ReportsKey, gatetest.NotAccepted},
		{"GET /v1/admin/plan", adminKey, gatetest.Passed}, {"GET /v1/admin/plan", token, gatetest.NotAccepted},
		{"POST /v1/api/write", token, gatetest.Forbidden}, {"PUT /v1/api/write", token, gatetest.Forbidden},
		{"GET /v1/api/open", "", gatetest.Passed}, {"PUT /v1/api/open", gatetest.PipelineKey, gatetest.NotAccepted},
		{"GET /v1/health", "", gatetest.Passed}, {"GET /v1//admin/x", gatetest.ReportsKey, gatetest.Ambiguous},
		{"GET /v1/%61dmin/x", gatetest.ReportsKey, gatetest.NotAccepted},
	} {
		g.Send(row[0], gatetest.Bearer(row[1])).Check(row[1], row[2])
	}
}

func TestOneKeyMayServeTwoMooseClasses(t *testing.T) {
	g, _ := startMoose(t, "", gatetest.PipelineKey, gatetest.PipelineKey)
	for range 2 {
		g.Send("GET /api/x", gatetest.Bearer(gatetest.PipelineKey)).
			WantForwarded("X-Authgate-Source: consumption", gatetest.Bearer(gatetest.PipelineKey)).WantHeaders("Access-Control-Allow-Origin: *")
		g.Send("POST /ingest/x", gatetest.Bearer(gatetest.PipelineKey)).WantForwarded("X-Authgate-Source: ingest")
		g.Send("GET /admin/x", gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.NotAccepted)
	}
}
