package moose

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

const (
	testKey   = "fbfb2b4550298cc56a12dad08adf3c1e.8998763c664d66d3b8ef2911db9db399"
	testHash  = "768bf887537a55f30cd83321db3da673dac47241" // of testKey
	otherHash = "84b2b0eb22348642c72e1c443c0f0c30b3328fdf"
	testJWT   = "[jwt]\nsecret = 'pem'\nissuer = 'iss'\naudience = 'aud'\n"
)

type vars = map[string]string

// fixture is a project's files and the environment.
type fixture struct {
	toml, dotenv, prod string
	env                vars
}

func (f fixture) getenv(name string) (string, bool) {
	value, found := f.env[name]
	return value, found
}

// loaded is a project with its folder.
type loaded struct {
	*Project
	folder string
}

func (f fixture) loadFrom(folder string) (loaded, []string, error) {
	settings, warnings, err := Read(folder, f.getenv)
	if err != nil {
		return loaded{}, nil, err
	}
	project, err := settings.Project(nil)
	return loaded{project, folder}, warnings, err
}

func (f fixture) load(t *testing.T) (loaded, []string, error) {
	t.Helper()
	folder := testkit.MooseProject(t, f.toml, f.dotenv, f.prod)
	return f.loadFrom(folder)
}

func (f fixture) mustLoad(t *testing.T) (loaded, []string) {
	t.Helper()
	p, warnings, err := f.load(t)
	if err != nil {
		t.Fatal(err)
	}
	return p, warnings
}

// factsOf lists a project's credentials, and whether each class takes only JWTs.
func factsOf(p loaded) []string {
	var facts []string
	if p.JWT != nil {
		facts = append(facts, "key="+p.JWT.Key, "issuer="+p.JWT.Issuer, "audience="+p.JWT.Audience)
	}
	for _, class := range p.Keyed() {
		facts = append(facts, class.Source+"="+strings.Join(class.Hashes, ","))
	}
	return append(facts,
		fmt.Sprint(p.Prefix, "/ingest/*=", p.Ingest.EnforceJWT),
		fmt.Sprint(p.Prefix, "/api/*=", p.Consumption.EnforceJWT),
		fmt.Sprint(p.Prefix, "/admin/*=", p.Admin.EnforceJWT))
}

func (f fixture) expect(t *testing.T, fact string) {
	t.Helper()
	if p, _ := f.mustLoad(t); !slices.Contains(factsOf(p), fact) {
		t.Errorf("%+v:\ngot %q\nwant among them %q", f, factsOf(p), fact)
	}
}

func TestVariablesInEveryLayer(t *testing.T) {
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
		{"MOOSE_INGEST_API_KEY", strings.ToUpper(testHash), "ingest=" + testHash},
		{"MOOSE_CONSUMPTION_API_KEY", testHash + ", " + otherHash + "," + testHash + ",", "consumption=" + testHash + "," + otherHash},
		{"MOOSE_ADMIN_TOKEN", testKey, "admin=" + testHash},
		{"MOOSE_AUTHENTICATION__ADMIN_API_KEY", testHash, "admin=" + testHash},
		{"MOOSE_HTTP_SERVER_CONFIG__PATH_PREFIX", "/a/b/", "/a/b/admin/*=false"},
	} {
		line := c.name + "=" + c.value
		fixture{toml: testJWT, dotenv: line}.expect(t, c.fact)
		fixture{toml: testJWT, prod: line}.expect(t, c.fact)
		fixture{toml: testJWT, env: vars{c.name: c.value}}.expect(t, c.fact)
		fixture{toml: testJWT, env: vars{c.name: ` "` + c.value + `" `}}.expect(t, c.fact)
	}
}

func TestLayering(t *testing.T) {
	const flag = "MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS"
	const enforced = testJWT + "enforce_on_all_ingest_apis = true\n"
	const admin = "MOOSE_AUTHENTICATION__ADMIN_API_KEY"
	for _, c := range []struct {
		fixture
		fact string
	}{
		{fixture{toml: testJWT, dotenv: "MOOSE_JWT_ISSUER=a", prod: "MOOSE_JWT__ISSUER=b"}, "issuer=b"},
		{fixture{toml: testJWT, prod: "MOOSE_JWT_ISSUER=b", env: vars{"MOOSE_JWT__ISSUER": "c"}}, "issuer=c"},
		{fixture{toml: testJWT, dotenv: "MOOSE_JWT_ISSUER=a\nMOOSE_JWT__ISSUER=b"}, "issuer=a"},
		{fixture{toml: testJWT, dotenv: "MOOSE_JWT__AUDIENCE=b\nMOOSE_JWT_AUDIENCE=a"}, "audience=a"},
		{fixture{toml: testJWT, env: vars{"MOOSE_JWT_PUBLIC_KEY": "a", "MOOSE_JWT__SECRET": "b"}}, "key=a"},
		{fixture{toml: testJWT, dotenv: "MOOSE_JWT_ISSUER=\nMOOSE_JWT__ISSUER=b"}, "issuer=b"},
		{fixture{env: vars{"MOOSE_ADMIN_TOKEN": testKey, admin: otherHash}}, "admin=" + testHash},
		{fixture{dotenv: "MOOSE_ADMIN_TOKEN=" + testKey, env: vars{admin: otherHash}}, "admin=" + otherHash},
		{fixture{toml: "authentication.admin_api_key = '" + otherHash + "'", dotenv: "MOOSE_ADMIN_TOKEN=" + testKey}, "admin=" + testHash},
		{fixture{toml: enforced, env: vars{flag: "false"}}, "/ingest/*=false"},
		{fixture{toml: enforced, env: vars{flag: ""}}, "/ingest/*=true"},
		{fixture{env: vars{flag: "false"}}, "/ingest/*=false"},
	} {
		c.expect(t, c.fact)
	}
}

func TestEmptyVariableWithdrawsKey(t *testing.T) {
	p, _ := fixture{dotenv: "MOOSE_ADMIN_TOKEN=" + testKey, prod: "MOOSE_ADMIN_TOKEN= # not in production"}.mustLoad(t)
	if len(p.Keyed()) > 0 {
		t.Errorf("got %+v", p.Keyed())
	}
}

func TestBooleans(t *testing.T) {
	for want, words := range map[bool][]string{true: {"true", "TRUE", "1", "Yes", "oN"}, false: {"false", "False", "0", "NO", "off"}} {
		fact := fmt.Sprint("/ingest/*=", want)
		for _, word := range words {
			fixture{toml: testJWT, dotenv: "MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=" + word}.expect(t, fact)
			fixture{toml: testJWT + "enforce_on_all_ingest_apis = '" + word + "'"}.expect(t, fact)
		}
	}
	fixture{toml: testJWT + "enforce_on_all_ingest_apis = 1"}.expect(t, "/ingest/*=true")
}

func TestErrors(t *testing.T) {
	const secret = "s3cr3t-S3CR3T-s3cr3t-S3CR3T"
	for _, c := range []struct {
		fixture
		want string
	}{
		{fixture{toml: testJWT + "enforce_on_all_consumption_apis = true"}, `unknown key "enforce_on_all_consumption_apis" in [jwt]: the keys are secret,`},
		{fixture{toml: "[authentication]\nadmin_key = '" + secret + "'"}, `unknown key "admin_key" in [authentication]`},
		{fixture{toml: "[jwt.extra]"}, `unknown key "extra"`},
		{fixture{toml: "jwt = '" + secret + "'"}, "jwt is not a section"},
		{fixture{toml: "[jwt]\nsecret = " + secret}, "moose.config.toml: line 2"},
		{fixture{toml: "[jwt]\naudience = ['a']"}, "wrong type"},
		{fixture{toml: testJWT + "Issuer = 'x'"}, "set twice"},
		{fixture{toml: testJWT + "enforce_on_all_ingest_apis = '" + secret + "'"}, "not a boolean"},
		{fixture{toml: "[jwt]\nenforce_on_all_ingest_apis = true"}, "no JWT settings"},
		{fixture{env: vars{"MOOSE_JWT__ENFORCE_ON_ALL_CONSUMPTIONS_APIS": "1"}}, "no JWT settings"},
		{fixture{toml: "[jwt]\nsecret = '" + secret + "'"}, "set jwt.issuer or MOOSE_JWT_ISSUER, and jwt.audience or MOOSE_JWT_AUDIENCE"},
		{fixture{toml: testJWT, env: vars{"MOOSE_JWT_ISSUER": ""}}, "MOOSE_JWT_ISSUER in the environment, which is empty"},
		{fixture{toml: testJWT, dotenv: "MOOSE_JWT_AUDIENCE=*"}, "no wildcard"},
		{fixture{env: vars{"MOOSE_INGEST_API_KEY": secret}}, "MOOSE_INGEST_API_KEY in the environment: this looks like a plain key"},
		{fixture{env: vars{"MOOSE_INGEST_API_KEY": ","}}, "40 hex digits"},
		{fixture{env: vars{"MOOSE_ADMIN_TOKEN": "s3cr3t"}}, "20 to 256"},
		{fixture{env: vars{"MOOSE_ADMIN_TOKEN": testHash}}, "looks like a hash"},
		{fixture{env: vars{misspeltFlag: "true"}}, "misspelt"},
		{fixture{dotenv: misspeltFlag + "=true"}, "unknown variable"},
		{fixture{dotenv: "MOOSE_JWT_ENFORCE_ON_ALL_INGEST_APIS=true"}, "unknown variable"},
		{fixture{dotenv: "moose_admin_token=" + secret}, "in capitals"},
		{fixture{dotenv: "set MOOSE_ADMIN_TOKEN=" + secret}, ".env: line 1: MOOSE_ADMIN_TOKEN cannot be read: this is not NAME=value"},
		{fixture{dotenv: "A=1\nmoose_admin_token" + secret}, ".env: line 2: MOOSE_ADMIN_TOKEN cannot be read"},
		{fixture{dotenv: "MOOSE_JWT__ENFORCE-ON-ALL=" + secret}, ".env: line 1: this is not NAME=value"},
		{fixture{dotenv: "MOOSE_AUTHENTICATION__KEY " + secret}, ".env: line 1: this is not NAME=value"},
		{fixture{prod: "A=1\nMOOSE_ADMIN_TOKEN=\"" + secret + "\nC=2"}, ".env.prod: line 2: MOOSE_ADMIN_TOKEN cannot be read: a quote is not closed"},
		{fixture{dotenv: "a b\n" + misspeltFlag + "=true"}, "line 2: unknown variable"},
		{fixture{dotenv: "A=1  # don't\nMOOSE_ADMIN_TOKEN=" + secret + "\n# it's"}, "line 1: a quote opens here, so MOOSE_ADMIN_TOKEN stands inside"},
		{fixture{dotenv: "A='\n" + misspeltFlag + "=true'"}, "inside another variable's value"},
		{fixture{dotenv: "MY_KEY=" + secret + "\nMOOSE_ADMIN_TOKEN=$MY_KEY"}, "${MY_NAME}"},
		{fixture{dotenv: "MOOSE_ADMIN_TOKEN=" + secret + "${lower}"}, "not set"},
		{fixture{dotenv: "MOOSE_ADMIN_TOKEN=" + secret + "${A}", env: vars{"A": ""}}, "not set"},
		{fixture{dotenv: "A=" + secret, prod: "MOOSE_ADMIN_TOKEN=${A}"}, "not set"},
		{fixture{prod: "A=", dotenv: "A=true\nMOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=${A}"}, "is empty"},
		{fixture{dotenv: "A=" + strings.Repeat(secret, 1000) + "\nB=" + strings.Repeat("$A", 1000)}, ".env: line 2: the $VARIABLES expand to too much text"},
		{fixture{dotenv: "MOOSE_JWT__SECRET=-----BEGIN PUBLIC KEY-----\ns3cr3t\n-----END PUBLIC KEY-----"}, "double quotes around a value of several lines"},
		{fixture{dotenv: "A=\"x\nMOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=true\nB=y\""}, "inside another variable's value"},
		{fixture{dotenv: "MOOSE_ADMIN_TOKEN=" + secret + "$S3CR3T"}, "single quotes"},
		{fixture{prod: "A=$UNSET", dotenv: "MOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=${A}"}, "not set"},
		{fixture{dotenv: "A=\xff"}, "UTF-8"},
		{fixture{toml: "http_server_config.path_prefix = '/:x'"}, "not a plain path"},
		{fixture{toml: "http_server_config.path_prefix = '/a/../b'"}, "not a plain path"},
		{fixture{toml: "http_server_config.path_prefix = 'Admin'"}, "two classes"},
		{fixture{toml: "http_server_config.path_prefix = '/ingest/v1'"}, "two classes"},
	} {
		_, _, err := c.load(t)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(strings.ToLower(err.Error()), "s3cr3t") {
			t.Errorf("%+v:\ngot %v\nwant %q, and no secret", c.fixture, err, c.want)
		}
	}
}

func TestFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("moose.config.toml", []byte(testJWT), 0o600); err != nil {
		t.Fatal(err)
	}
	load := func(folder string) (*Project, error) {
		p, _, err := fixture{}.loadFrom(folder)
		return p.Project, err
	}
	if p, err := load(""); err != nil || p.JWT == nil {
		t.Errorf("the working folder: got %+v, %v", p, err)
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
