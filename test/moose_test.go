package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

var mooseUser = identity{"Method": "jwt", "Source": "moose", "User": testkit.User}

// mooseJWT is a [jwt] section that accepts what token makes.
func mooseJWT(t *testing.T) string {
	t.Helper()
	return fmt.Sprintf("[jwt]\nsecret = \"\"\"\n%s\"\"\"\nissuer = %q\naudience = %q\n",
		testkit.KeyFor(t, "RS256").PublicPEM, testkit.Issuer, testkit.Audience)
}

// mooseSite guards the project in the folder of the site's name.
func mooseSite(name, options string) string { return site(name, guarded("moose "+name+"\n"+options)) }

func TestMooseTable(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	keys, hashes := map[string]string{}, map[string]string{}
	for _, name := range []string{"ingest", "consumption", "admin", "unknown"} {
		keys[name], hashes[name] = newAPIKey(t)
	}
	s.env = append(s.env, "MOOSE_INGEST_API_KEY="+hashes["ingest"], "MOOSE_CONSUMPTION_API_KEY="+hashes["consumption"])
	projects := map[string]map[string]bool{ // the classes that take a JWT only
		"no-flag.test":          {},
		"ingest-flag.test":      {"ingest": true},
		"consumption-flag.test": {"consumption": true},
		"both-flags.test":       {"ingest": true, "consumption": true},
	}
	var caddyfile string
	for name, jwtOnly := range projects {
		s.write(name+"/moose.config.toml", "language = \"Typescript\"\n"+mooseJWT(t)+fmt.Sprintf(
			"enforce_on_all_ingest_apis = %t\nenforce_on_all_consumptions_apis = %t\n[authentication]\nadmin_api_key = %q\n",
			jwtOnly["ingest"], jwtOnly["consumption"], hashes["admin"]))
		caddyfile += mooseSite(name, "")
	}
	s.start(caddyfile)

	valid := token(t, nil)
	refusedEverywhere := []struct{ credential, code string }{
		{"", "missing_credential"},
		{"garbage", "invalid_credential"},
		{keys["unknown"], "invalid_credential"},
		{hashes["ingest"], "invalid_credential"},
		{tokenOf(t, testkit.NamedKey(t, "RS256", "stranger"), nil), "invalid_credential"},
		{tokenOf(t, testkit.KeyFor(t, "PS256"), nil), "invalid_credential"}, // the right key, but not RS256
		{token(t, testkit.Claims{"exp": in(-time.Hour)}), "token_expired"},
		{token(t, testkit.Claims{"aud": "other"}), "wrong_audience"},
	}
	classes := map[string]string{
		"/ingest": "ingest", "/ingest/Orders": "ingest", "/INGEST/Orders/1.0/": "ingest",
		"/api/report": "consumption", "/consumption/report": "consumption",
		"/": "consumption", "/ingestion": "consumption", "/health/details": "consumption",
		"/admin": "admin", "/admin/plan": "admin", "/Admin/plan": "admin",
	}
	for name, jwtOnly := range projects {
		project := s.at(name)
		for path, class := range classes {
			t.Run(name+path, func(t *testing.T) {
				for _, method := range []string{http.MethodGet, http.MethodPost} {
					send := func(credential string) reply {
						return project.do(t, request{method: method, path: path, bearer: credential})
					}
					for _, c := range refusedEverywhere {
						send(c.credential).refused(t, 401, c.code)
					}
					if class == "admin" {
						send(valid).refused(t, 401, "credential_not_accepted")
					} else {
						send(valid).passedAs(t, mooseUser)
					}
					for _, holder := range []string{"ingest", "consumption", "admin"} {
						switch got := send(keys[holder]); {
						case jwtOnly[class]:
							got.refused(t, 401, "jwt_required")
						case holder != class:
							got.refused(t, 401, "credential_not_accepted")
						default:
							got.passedAs(t, keyHolder(holder))
							// Moose checks its admin key itself.
							wantHeader(t, got.seen.header, "Authorization", "Bearer "+keys[holder])
						}
					}
				}
			})
		}
		t.Run(name+" is open for probes", func(t *testing.T) {
			for _, path := range []string{"/health", "/ready", "/liveness"} {
				for _, credential := range []string{"", "garbage", valid, keys["ingest"], keys["consumption"], keys["admin"]} {
					project.get(t, path, credential).passedAs(t, nil)
				}
			}
		})
	}
}

func TestMooseProjects(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	first, firstHash := newAPIKey(t)
	second, secondHash := newAPIKey(t)
	third, thirdHash := newAPIKey(t)
	oneLinePEM := strings.ReplaceAll(testkit.KeyFor(t, "RS256").PublicPEM, "\n", `\n`)

	s.write("jwt-alone.test/moose.config.toml", mooseJWT(t))
	s.write("key-alone.test/.env", "MOOSE_INGEST_API_KEY="+firstHash+","+strings.ToUpper(secondHash))
	s.write("env-files.test/.env", fmt.Sprintf(
		"MOOSE_JWT_PUBLIC_KEY='%s'\nMOOSE_JWT_ISSUER=%s\nMOOSE_JWT_AUDIENCE=development\nMOOSE_INGEST_API_KEY=%s\n",
		oneLinePEM, testkit.Issuer, firstHash))
	s.write("env-files.test/.env.prod", "MOOSE_JWT__AUDIENCE="+testkit.Audience+"\nMOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=Yes\n")
	s.write("prefix.test/moose.config.toml", "[http_server_config]\npath_prefix = \"v1\"\n")
	s.write("prefix.test/.env", "MOOSE_INGEST_API_KEY="+firstHash+"\nMOOSE_CONSUMPTION_API_KEY="+secondHash)
	s.write("routes.test/.env", "MOOSE_INGEST_API_KEY="+firstHash+"\nMOOSE_CONSUMPTION_API_KEY="+secondHash)
	s.write("admin.test/moose.config.toml", fmt.Sprintf("[authentication]\nadmin_api_key = %q\n", firstHash))
	s.write("admin.test/.env", "MOOSE_AUTHENTICATION__ADMIN_API_KEY="+thirdHash+"\nMOOSE_ADMIN_TOKEN="+second)
	s.start(mooseSite("jwt-alone.test", "") + mooseSite("key-alone.test", "") + mooseSite("env-files.test", "") +
		mooseSite("prefix.test", "") + mooseSite("admin.test", "") +
		mooseSite("routes.test", "route /ingest/Orders\nroute /api/status public"))

	t.Run("a class with nothing configured is closed", func(t *testing.T) {
		for name, paths := range map[string][]string{"jwt-alone.test": {"/admin/plan"}, "key-alone.test": {"/admin/plan", "/api/x", "/"}} {
			for _, path := range paths {
				for _, credential := range []string{"", "garbage", first, token(t, nil)} {
					if got := s.at(name).get(t, path, credential); got.status != 401 || got.seen != nil {
						t.Errorf("%s: %s, want 401", name, got)
					}
				}
			}
		}
		s.logs.await(t, `"level":"warn"`, "/admin")
	})
	t.Run("a JWT without a key or flag is still required", func(t *testing.T) {
		s.at("jwt-alone.test").get(t, "/ingest/x", "").refused(t, 401, "missing_credential")
		s.at("jwt-alone.test").get(t, "/ingest/x", token(t, nil)).passedAs(t, mooseUser)
	})
	t.Run("a variable lists several hashes", func(t *testing.T) {
		s.at("key-alone.test").get(t, "/ingest/x", first).passedAs(t, keyHolder("ingest"))
		s.at("key-alone.test").get(t, "/ingest/x", second).passedAs(t, keyHolder("ingest"))
	})
	t.Run("keys in the project's files are a warning", func(t *testing.T) {
		s.logs.await(t, `"level":"warn"`, "MOOSE_INGEST_API_KEY", ".env")
	})
	t.Run("a later file wins under either name", func(t *testing.T) {
		project := s.at("env-files.test")
		project.get(t, "/ingest/x", token(t, nil)).passedAs(t, mooseUser)
		project.get(t, "/ingest/x", token(t, testkit.Claims{"aud": "development"})).refused(t, 401, "wrong_audience")
		project.get(t, "/ingest/x", first).refused(t, 401, "jwt_required")
	})
	t.Run("classes lie below the prefix", func(t *testing.T) {
		project := s.at("prefix.test")
		project.get(t, "/v1/health", "").passedAs(t, nil)
		project.get(t, "/v1/ingest/x", first).passedAs(t, keyHolder("ingest"))
		project.get(t, "/v1/ingest/x", second).refused(t, 401, "credential_not_accepted")
		project.get(t, "/v1/api/x", second).passedAs(t, keyHolder("consumption"))
	})
	t.Run("a route of the user's starts from its class", func(t *testing.T) {
		project := s.at("routes.test")
		project.get(t, "/ingest/Orders", first).passedAs(t, keyHolder("ingest"))
		project.get(t, "/ingest/Orders", second).refused(t, 401, "credential_not_accepted")
		project.get(t, "/api/status", "").passedAs(t, nil)
	})
	t.Run("the plain admin token wins", func(t *testing.T) {
		project := s.at("admin.test")
		project.get(t, "/admin/plan", second).passedAs(t, keyHolder("admin"))
		project.get(t, "/admin/plan", first).refused(t, 401, "invalid_credential")
		project.get(t, "/admin/plan", third).refused(t, 401, "invalid_credential")
	})

	// The process environment wins over every file, and the working folder is the default.
	s.env = append(s.env, "MOOSE_ADMIN_TOKEN="+third)
	s.write(".env.prod", "MOOSE_ADMIN_TOKEN="+second+"\nMOOSE_INGEST_API_KEY="+firstHash)
	s.configure(gateway("moose"))
	s.restart()
	s.get(t, "/admin/plan", third).passedAs(t, keyHolder("admin"))
	s.get(t, "/admin/plan", second).refused(t, 401, "invalid_credential")
	s.get(t, "/ingest/x", first).passedAs(t, keyHolder("ingest"))
}
