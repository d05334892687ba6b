package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

const (
	mooseTestKey   = "fbfb2b4550298cc56a12dad08adf3c1e.8998763c664d66d3b8ef2911db9db399"
	mooseTestHash  = "768bf887537a55f30cd83321db3da673dac47241" // of mooseTestKey
	mooseOtherHash = "84b2b0eb22348642c72e1c443c0f0c30b3328fdf"
	mooseTestJWT   = "[jwt]\nsecret = 'pem'\nissuer = 'iss'\naudience = 'aud'\n"
)

type mooseVars = map[string]string

// mooseFixture is a project's files, the environment and the user's routes.
type mooseFixture struct {
	toml, dotenv, prod string
	env                mooseVars
	routes             []Route
}

func (f mooseFixture) getenv(name string) (string, bool) {
	value, found := f.env[name]
	return value, found
}

func (f mooseFixture) load(t *testing.T) (*Gateway, []string, error) {
	t.Helper()
	folder := testkit.MooseProject(t, f.toml, f.dotenv, f.prod)
	g := &Gateway{Moose: &Moose{Folder: folder}, Routes: f.routes}
	_, warnings, err := g.importMoose(f.getenv)
	return g, warnings, err
}

func (f mooseFixture) mustLoad(t *testing.T) (*Gateway, []string) {
	t.Helper()
	g, warnings, err := f.load(t)
	if err != nil {
		t.Fatal(err)
	}
	return g, warnings
}

// mooseFacts lists what a gateway got from the project.
func mooseFacts(g *Gateway) []string {
	var facts []string
	for _, jwt := range g.JWT {
		facts = append(facts, "key="+jwt.Key, "issuer="+jwt.Issuers[0], "audience="+jwt.Audiences[0])
	}
	for _, key := range g.APIKeys {
		facts = append(facts, key.Name+"="+strings.Join(key.Hashes, ","))
	}
	for _, route := range g.Routes {
		facts = append(facts, fmt.Sprint(route.Paths[0], "=", route.EnforceJWT != nil && *route.EnforceJWT))
	}
	return facts
}

func (f mooseFixture) expect(t *testing.T, fact string) {
	t.Helper()
	if g, _ := f.mustLoad(t); !slices.Contains(mooseFacts(g), fact) {
		t.Errorf("%+v:\ngot %q\nwant among them %q", f, mooseFacts(g), fact)
	}
}

func TestMooseFile(t *testing.T) {
	fixture := mooseFixture{toml: "language = 'Typescript'\n[clickhouse_config]\nport = 1\n" + mooseTestJWT +
		"enforce_on_all_ingest_apis = true\nenforce_on_all_consumptions_apis = true\n" +
		"[authentication]\nadmin_api_key = '" + mooseTestHash + "'\n[http_server_config]\nport = 4000\npath_prefix = 'v1'\n"}
	g, warnings := fixture.mustLoad(t)
	want := []JWT{{Name: "moose", Key: "pem", Issuers: []string{"iss"}, Audiences: []string{"aud"}, Algorithms: []string{"RS256"}}}
	if !reflect.DeepEqual(g.JWT, want) || len(warnings) > 0 {
		t.Errorf("got %+v, warnings %q", g.JWT, warnings)
	}
	for _, fact := range []string{"admin=" + mooseTestHash, "/v1/ingest/*=true", "/v1/api/*=true", "/v1/admin/*=false"} {
		fixture.expect(t, fact)
	}
}

func TestMooseWarnsOfKeysThatMooseReads(t *testing.T) {
	env := mooseVars{"MOOSE_ADMIN_TOKEN": mooseTestKey, "MOOSE_INGEST_API_KEY": mooseTestHash, "MOOSE_CONSUMPTION_API_KEY": mooseTestHash}
	if g, warnings := (mooseFixture{env: env}).mustLoad(t); len(warnings) > 0 || len(g.APIKeys) != 3 {
		t.Errorf("in the environment: got %+v, %q", g.APIKeys, warnings)
	}
	_, warnings := mooseFixture{env: env, dotenv: "MOOSE_INGEST_API_KEY=" + mooseOtherHash, prod: "MOOSE_CONSUMPTION_API_KEY=" + mooseOtherHash}.mustLoad(t)
	if len(warnings) != 2 || !strings.Contains(warnings[0], "MOOSE_INGEST_API_KEY") || !strings.Contains(warnings[1], ".env.prod") ||
		strings.Contains(fmt.Sprint(warnings), mooseOtherHash) {
		t.Errorf("in the files: got %q", warnings)
	}
}
