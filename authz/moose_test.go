package authz_test

import (
	"fmt"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

const adminKey = "the-admin-key-of-a-moose-project"

// startMoose takes more lines for the [jwt] section, and the two classes' keys.
func startMoose(t *testing.T, more, ingest, analytics string, routes ...config.Route) (g *gate, token string) {
	key, folder := testkit.KeyFor(t, "RS256"), t.TempDir()
	writeFile(t, folder, "moose.config.toml", fmt.Sprintf("[jwt]\nsecret = %q\nissuer = %q\naudience = %q\n%s", key.PublicPEM, testkit.Issuer, testkit.Audience, more))
	t.Setenv("MOOSE_INGEST_API_KEY", hashOf(t, ingest))
	t.Setenv("MOOSE_CONSUMPTION_API_KEY", hashOf(t, analytics))
	t.Setenv("MOOSE_ADMIN_TOKEN", adminKey)
	g = start(t, config.Gateway{Moose: &config.Moose{Folder: folder}, Routes: routes})
	return g, key.Sign(t, g.claims(nil))
}

func TestMooseClassesUnderEachPairOfFlags(t *testing.T) {
	for _, flags := range [][2]bool{{false, false}, {true, false}, {false, true}, {true, true}} {
		g, token := startMoose(t, fmt.Sprintf("enforce_on_all_ingest_apis = %t\nenforce_on_all_consumptions_apis = %t", flags[0], flags[1]), pipelineKey, reportsKey)
		ingest, analytics := []string{passed, passed, notAccepted, notAccepted, missing}, []string{passed, notAccepted, passed, notAccepted, missing}
		for i, class := range [][]string{ingest, analytics} {
			if flags[i] {
				copy(class[1:], []string{jwtRequired, jwtRequired, jwtRequired})
			}
		}
		for path, wants := range map[string][]string{
			"/ingest/Orders": ingest, "/INGEST": ingest, "/api/x": analytics, "/consumption/x": analytics, "/": analytics, "/Health": analytics,
			"/admin/plan": {notAccepted, notAccepted, notAccepted, passed, missing},
			"/ready":      {passed, passed, passed, passed, passed},
		} {
			for i, credential := range []string{token, pipelineKey, reportsKey, adminKey, ""} {
				g.send("POST "+path, bearer(credential)).check(fmt.Sprint("flags ", flags, ", credential ", i), wants[i])
			}
		}
	}
}

func TestARouteStartsFromItsMooseClass(t *testing.T) {
	g, token := startMoose(t, "[http_server_config]\npath_prefix = \"v1\"", pipelineKey, reportsKey,
		route("/v1/ingest/Orders /v1/admin/plan", ""), route("POST /v1/api/write", scope("write")), route("GET /v1/api/open", public))
	for _, row := range [][3]string{
		{"POST /v1/ingest/Orders", pipelineKey, passed}, {"POST /v1/ingest/Orders", reportsKey, notAccepted},
		{"GET /v1/admin/plan", adminKey, passed}, {"GET /v1/admin/plan", token, notAccepted},
		{"POST /v1/api/write", token, forbidden}, {"PUT /v1/api/write", token, forbidden},
		{"GET /v1/api/open", "", passed}, {"PUT /v1/api/open", pipelineKey, notAccepted},
		{"GET /v1/health", "", passed}, {"GET /v1//admin/x", reportsKey, ambiguous}, {"GET /v1/%61dmin/x", reportsKey, notAccepted},
	} {
		g.send(row[0], bearer(row[1])).check(row[1], row[2])
	}
}

func TestOneKeyMayServeTwoMooseClasses(t *testing.T) {
	g, _ := startMoose(t, "", pipelineKey, pipelineKey)
	for range 2 {
		g.send("GET /api/x", bearer(pipelineKey)).wantForwarded("X-Authgate-Source: consumption", bearer(pipelineKey)).wantHeaders(allowOrigin + ": *")
		g.send("POST /ingest/x", bearer(pipelineKey)).wantForwarded("X-Authgate-Source: ingest")
		g.send("GET /admin/x", bearer(pipelineKey)).want(notAccepted)
	}
}
