package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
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
	folder := t.TempDir()
	for name, text := range map[string]string{"moose.config.toml": f.toml, ".env": f.dotenv, ".env.prod": f.prod} {
		if text == "" {
			continue
		}
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	g := &Gateway{Moose: &Moose{Folder: folder}, Routes: f.routes}
	warnings, err := g.importMoose(f.getenv)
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

func TestMooseVariablesInEveryLayer(t *testing.T) {
	for _, c := range []struct{ name, value, fact string }{
		{"MOOSE_JWT_PUBLIC_KEY", "x", "key=x"},
		{"MOOSE_JWT__SECRET", "x", "key=x"},
		{"MOOSE_JWT_ISSUER", "x", "issuer=x"},
		{"MOOSE_JWT__ISSUER", "x", "issuer=x"},
		{"MOOSE_JWT_AUDIENCE", "x", "audience=x"},
		{"MOOSE_JWT__AUDIENCE", "x", "audience=x"},
		{"MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS", "true", "/ingest/*=true"},
		{"MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS", "true", "/api/*=false"},
		{"MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS", "true", "/api/*=true"},
		{"MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS", "true", "/ingest/*=false"},
		{"MOOSE_INGEST_API_KEY", strings.ToUpper(mooseTestHash), "ingest=" + mooseTestHash},
		{"MOOSE_CONSUMPTION_API_KEY", mooseTestHash + ", " + mooseOtherHash + "," + mooseTestHash + ",", "consumption=" + mooseTestHash + "," + mooseOtherHash},
		{"MOOSE_ADMIN_TOKEN", mooseTestKey, "admin=" + mooseTestHash},
		{"MOOSE_AUTHENTICATION__ADMIN_API_KEY", mooseTestHash, "admin=" + mooseTestHash},
		{"MOOSE_HTTP_SERVER_CONFIG__PATH_PREFIX", "/a/b/", "/a/b/admin/*=false"},
	} {
		line := c.name + "=" + c.value
		mooseFixture{toml: mooseTestJWT, dotenv: line}.expect(t, c.fact)
		mooseFixture{toml: mooseTestJWT, prod: line}.expect(t, c.fact)
		mooseFixture{toml: mooseTestJWT, env: mooseVars{c.name: c.value}}.expect(t, c.fact)
		mooseFixture{toml: mooseTestJWT, env: mooseVars{c.name: ` "` + c.value + `" `}}.expect(t, c.fact)
	}
}

func TestMooseLayering(t *testing.T) {
	const flag = "MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS"
	const enforced = mooseTestJWT + "enforce_on_all_ingest_apis = true\n"
	const admin = "MOOSE_AUTHENTICATION__ADMIN_API_KEY"
	for _, c := range []struct {
		mooseFixture
		fact string
	}{
		{mooseFixture{toml: mooseTestJWT, dotenv: "MOOSE_JWT_ISSUER=a", prod: "MOOSE_JWT__ISSUER=b"}, "issuer=b"},
		{mooseFixture{toml: mooseTestJWT, prod: "MOOSE_JWT_ISSUER=b", env: mooseVars{"MOOSE_JWT__ISSUER": "c"}}, "issuer=c"},
		{mooseFixture{toml: mooseTestJWT, dotenv: "MOOSE_JWT_ISSUER=a\nMOOSE_JWT__ISSUER=b"}, "issuer=a"},
		{mooseFixture{toml: mooseTestJWT, dotenv: "MOOSE_JWT__AUDIENCE=b\nMOOSE_JWT_AUDIENCE=a"}, "audience=a"},
		{mooseFixture{toml: mooseTestJWT, env: mooseVars{"MOOSE_JWT_PUBLIC_KEY": "a", "MOOSE_JWT__SECRET": "b"}}, "key=a"},
		{mooseFixture{toml: mooseTestJWT, dotenv: "MOOSE_JWT_ISSUER=\nMOOSE_JWT__ISSUER=b"}, "issuer=b"},
		{mooseFixture{env: mooseVars{"MOOSE_ADMIN_TOKEN": mooseTestKey, admin: mooseOtherHash}}, "admin=" + mooseTestHash},
		{mooseFixture{dotenv: "MOOSE_ADMIN_TOKEN=" + mooseTestKey, env: mooseVars{admin: mooseOtherHash}}, "admin=" + mooseOtherHash},
		{mooseFixture{toml: "authentication.admin_api_key = '" + mooseOtherHash + "'", dotenv: "MOOSE_ADMIN_TOKEN=" + mooseTestKey}, "admin=" + mooseTestHash},
		{mooseFixture{toml: enforced, env: mooseVars{flag: "false"}}, "/ingest/*=false"},
		{mooseFixture{toml: enforced, env: mooseVars{flag: ""}}, "/ingest/*=true"},
		{mooseFixture{env: mooseVars{flag: "false"}}, "/ingest/*=false"},
	} {
		c.expect(t, c.fact)
	}
}

func TestMooseEmptyVariableWithdrawsKey(t *testing.T) {
	g, _ := mooseFixture{dotenv: "MOOSE_ADMIN_TOKEN=" + mooseTestKey, prod: "MOOSE_ADMIN_TOKEN= # not in production"}.mustLoad(t)
	if len(g.APIKeys) > 0 {
		t.Errorf("got %+v", g.APIKeys)
	}
}

func TestMooseBooleans(t *testing.T) {
	for want, words := range map[bool][]string{true: {"true", "TRUE", "1", "Yes", "oN"}, false: {"false", "False", "0", "NO", "off"}} {
		fact := fmt.Sprint("/ingest/*=", want)
		for _, word := range words {
			mooseFixture{toml: mooseTestJWT, dotenv: "MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=" + word}.expect(t, fact)
			mooseFixture{toml: mooseTestJWT + "enforce_on_all_ingest_apis = '" + word + "'"}.expect(t, fact)
		}
	}
	mooseFixture{toml: mooseTestJWT + "enforce_on_all_ingest_apis = 1"}.expect(t, "/ingest/*=true")
}

func TestMooseErrors(t *testing.T) {
	const secret = "s3cr3t-S3CR3T-s3cr3t-S3CR3T"
	for _, c := range []struct {
		mooseFixture
		want string
	}{
		{mooseFixture{toml: mooseTestJWT + "enforce_on_all_consumption_apis = true"}, `unknown key "enforce_on_all_consumption_apis" in [jwt]: the keys are secret,`},
		{mooseFixture{toml: "[authentication]\nadmin_key = '" + secret + "'"}, `unknown key "admin_key" in [authentication]`},
		{mooseFixture{toml: "[jwt.extra]"}, `unknown key "extra"`},
		{mooseFixture{toml: "jwt = '" + secret + "'"}, "jwt is not a section"},
		{mooseFixture{toml: "[jwt]\nsecret = " + secret}, "moose.config.toml: line 2"},
		{mooseFixture{toml: "[jwt]\naudience = ['a']"}, "wrong type"},
		{mooseFixture{toml: mooseTestJWT + "Issuer = 'x'"}, "set twice"},
		{mooseFixture{toml: mooseTestJWT + "enforce_on_all_ingest_apis = '" + secret + "'"}, "not a boolean"},
		{mooseFixture{toml: "[jwt]\nenforce_on_all_ingest_apis = true"}, "no JWT settings"},
		{mooseFixture{env: mooseVars{"MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS": "1"}}, "no JWT settings"},
		{mooseFixture{toml: "[jwt]\nsecret = '" + secret + "'"}, "set jwt.issuer or MOOSE_JWT_ISSUER, and jwt.audience or MOOSE_JWT_AUDIENCE"},
		{mooseFixture{toml: mooseTestJWT, env: mooseVars{"MOOSE_JWT_ISSUER": ""}}, "MOOSE_JWT_ISSUER in the environment, which is empty"},
		{mooseFixture{toml: mooseTestJWT, dotenv: "MOOSE_JWT_AUDIENCE=*"}, "no wildcard"},
		{mooseFixture{env: mooseVars{"MOOSE_INGEST_API_KEY": secret}}, "MOOSE_INGEST_API_KEY in the environment: this looks like a plain key"},
		{mooseFixture{env: mooseVars{"MOOSE_INGEST_API_KEY": ","}}, "40 hex digits"},
		{mooseFixture{env: mooseVars{"MOOSE_ADMIN_TOKEN": "s3cr3t"}}, "20 to 256"},
		{mooseFixture{env: mooseVars{"MOOSE_ADMIN_TOKEN": mooseTestHash}}, "looks like a hash"},
		{mooseFixture{env: mooseVars{mooseMisspeltFlag: "true"}}, "misspelt"},
		{mooseFixture{dotenv: mooseMisspeltFlag + "=true"}, "unknown variable"},
		{mooseFixture{dotenv: "MOOSE_JWT_ENFORCE_ON_ALL_INGEST_APIS=true"}, "unknown variable"},
		{mooseFixture{dotenv: "moose_admin_token=" + secret}, "in capitals"},
		{mooseFixture{dotenv: "set MOOSE_ADMIN_TOKEN=" + secret}, ".env: line 1: MOOSE_ADMIN_TOKEN cannot be read: this is not NAME=value"},
		{mooseFixture{dotenv: "A=1\nmoose_admin_token" + secret}, ".env: line 2: MOOSE_ADMIN_TOKEN cannot be read"},
		{mooseFixture{dotenv: "MOOSE_JWT__ENFORCE-ON-ALL=" + secret}, ".env: line 1: this is not NAME=value"},
		{mooseFixture{dotenv: "MOOSE_AUTHENTICATION__KEY " + secret}, ".env: line 1: this is not NAME=value"},
		{mooseFixture{prod: "A=1\nMOOSE_ADMIN_TOKEN=\"" + secret + "\nC=2"}, ".env.prod: line 2: MOOSE_ADMIN_TOKEN cannot be read: a quote is not closed"},
		{mooseFixture{dotenv: "a b\n" + mooseMisspeltFlag + "=true"}, "line 2: unknown variable"},
		{mooseFixture{dotenv: "A=1  # don't\nMOOSE_ADMIN_TOKEN=" + secret + "\n# it's"}, "line 1: a quote opens here, so MOOSE_ADMIN_TOKEN stands inside"},
		{mooseFixture{dotenv: "A='\n" + mooseMisspeltFlag + "=true'"}, "inside another variable's value"},
		{mooseFixture{dotenv: "MY_KEY=" + secret + "\nMOOSE_ADMIN_TOKEN=$MY_KEY"}, "${MY_NAME}"},
		{mooseFixture{dotenv: "MOOSE_ADMIN_TOKEN=" + secret + "${lower}"}, "not set"},
		{mooseFixture{dotenv: "MOOSE_ADMIN_TOKEN=" + secret + "${A}", env: mooseVars{"A": ""}}, "not set"},
		{mooseFixture{dotenv: "A=" + secret, prod: "MOOSE_ADMIN_TOKEN=${A}"}, "not set"},
		{mooseFixture{prod: "A=", dotenv: "A=true\nMOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=${A}"}, "is empty"},
		{mooseFixture{dotenv: "A=" + strings.Repeat(secret, 1000) + "\nB=" + strings.Repeat("$A", 1000)}, ".env: line 2: the $VARIABLES expand to too much text"},
		{mooseFixture{dotenv: "MOOSE_JWT__SECRET=-----BEGIN PUBLIC KEY-----\ns3cr3t\n-----END PUBLIC KEY-----"}, "double quotes around a value of several lines"},
		{mooseFixture{dotenv: "A=\"x\nMOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=true\nB=y\""}, "inside another variable's value"},
		{mooseFixture{dotenv: "MOOSE_ADMIN_TOKEN=" + secret + "$S3CR3T"}, "single quotes"},
		{mooseFixture{prod: "A=$UNSET", dotenv: "MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=${A}"}, "not set"},
		{mooseFixture{dotenv: "A=\xff"}, "UTF-8"},
		{mooseFixture{toml: "http_server_config.path_prefix = '/:x'"}, "not a plain path"},
		{mooseFixture{toml: "http_server_config.path_prefix = '/a/../b'"}, "not a plain path"},
		{mooseFixture{toml: "http_server_config.path_prefix = 'Admin'"}, "two classes"},
		{mooseFixture{toml: "http_server_config.path_prefix = '/ingest/v1'"}, "two classes"},
	} {
		_, _, err := c.load(t)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(strings.ToLower(err.Error()), "s3cr3t") {
			t.Errorf("%+v:\ngot %v\nwant %q, and no secret", c.mooseFixture, err, c.want)
		}
	}
}

func TestMooseFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("moose.config.toml", []byte(mooseTestJWT), 0o600); err != nil {
		t.Fatal(err)
	}
	load := func(folder string) (*Gateway, error) {
		g := &Gateway{Moose: &Moose{Folder: folder}}
		_, err := g.importMoose(mooseFixture{}.getenv)
		return g, err
	}
	if g, err := load(""); err != nil || len(g.JWT) != 1 {
		t.Errorf("the working folder: got %+v, %v", g.JWT, err)
	}
	for _, folder := range []string{"missing", "moose.config.toml"} {
		if _, err := load(folder); err == nil || !strings.Contains(err.Error(), "name the folder") {
			t.Errorf("%s: got %v", folder, err)
		}
	}
	if err := os.Symlink("nowhere", ".env.prod"); err != nil {
		t.Skip("no symbolic links here:", err)
	}
	if _, err := load(""); err == nil || !strings.Contains(err.Error(), ".env.prod") {
		t.Errorf("a link to nowhere: got %v", err)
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
