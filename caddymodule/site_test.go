package caddymodule

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"go.uber.org/zap"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/policy/site"
)

// atGateway returns a site's gateway, and a known caller's request as it arrives there.
func atGateway(t testing.TB, directives, path string) (gateway *authz.Gateway, arrived *http.Request) {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	file := filepath.Join(t.TempDir(), "Caddyfile")
	must(os.WriteFile(file, []byte(`
		(gate) {
			authgate {
				api_key legacy 967e376a1a34b8bc1531fcb86efe857167bb964f {
					roles admin
				}
				route /admin/* /reports/index.html {
					require role admin
				}
				route /closed/* deny
			}
		}
		:8080 {
			root * /srv
			`+directives+`
		}`), 0o600))
	loaded, layout, err := readLayout(file, "")
	must(err)
	r := httptest.NewRequest(http.MethodGet, path, nil)
	r.Header.Set("Authorization", "Bearer a-key-that-clients-already-hold")
	_, err = loaded.servers(layout)["srv0"].Explain(r, func(g *site.Gateway, r *http.Request, _ *zap.Logger) (_ *explain.Verdict, err error) {
		h := layout.arrive(g, r)
		gateway, err = authz.New(&h.Gateway, authz.Options{Neighbours: h.neighbours})
		arrived = r
		return new(explain.Verdict), err
	})
	must(err)
	must(gateway.Start())
	t.Cleanup(func() { must(gateway.Close()) })
	return gateway, arrived
}

var neighbours = []struct{ name, directives, path string }{
	{"proxy", "import gate\nreverse_proxy :1", "/admin/users"},
	{"files", "import gate\nfile_server", "/reports/"},
	{"php", "import gate\nphp_fastcgi :1\nfile_server", "/admin/users"},
	{"php with path info", "import gate\nphp_fastcgi :1", "/index.php/admin/users"},
	{"php behind a rewrite", "rewrite * /index.php\nimport gate\nphp_fastcgi :1", "/admin/users"},
	{"php under a prefix", "handle_path /v1/* {\nrewrite * /index.php\nimport gate\nphp_fastcgi :1\n}", "/v1/admin/users"},
	{"later prefix", "import gate\nhandle_path /api/* {\nreverse_proxy :1\n}", "/api/admin/users"},
	{"closed page elsewhere", "import gate\nhandle /x/* {\nrewrite * /closed/page\nfile_server\n}\nreverse_proxy :1", "/orders"},
}

func TestNeighboursCostAKnownCallerNoAllocation(t *testing.T) {
	for _, n := range neighbours {
		gateway, r := atGateway(t, n.directives, n.path)
		if allocations := testing.AllocsPerRun(1000, func() {
			d := gateway.Decide(r)
			if _, source, code := d.Summary(); source == "" || code != "" { // Identity would decode the claims
				t.Fatalf("%s: the request was refused", n.name)
			}
		}); allocations > 0 {
			t.Errorf("%s: %v allocations", n.name, allocations)
		}
	}
}

func BenchmarkAmongNeighbours(b *testing.B) {
	for _, n := range neighbours {
		b.Run(n.name, func(b *testing.B) {
			gateway, r := atGateway(b, n.directives, n.path)
			b.ReportAllocs()
			for b.Loop() {
				gateway.Decide(r)
			}
		})
	}
}
