package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// mooseSite guards the project in the folder of the site's name.
func mooseSite(name, options string) string {
	return harness.Site(name, harness.Guarded("moose "+name+"\n"+options))
}

func TestMooseTable(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	keys, hashes := map[string]string{}, map[string]string{}
	for _, name := range []string{"ingest", "consumption", "admin", "unknown"} {
		keys[name], hashes[name] = harness.NewAPIKey(t)
	}
	s.Env = append(s.Env, "MOOSE_INGEST_API_KEY="+hashes["ingest"], "MOOSE_CONSUMPTION_API_KEY="+hashes["consumption"])
	projects := map[string]map[string]bool{ // the classes that take a JWT only
		"no-flag.test":          {},
		"ingest-flag.test":      {"ingest": true},
		"consumption-flag.test": {"consumption": true},
		"both-flags.test":       {"ingest": true, "consumption": true},
	}
	var caddyfile string
	for name, jwtOnly := range projects {
		s.Write(name+"/moose.config.toml", "language = \"Typescript\"\n"+harness.MooseJWT(t)+fmt.Sprintf(
			"enforce_on_all_ingest_apis = %t\nenforce_on_all_consumptions_apis = %t\n[authentication]\nadmin_api_key = %q\n",
			jwtOnly["ingest"], jwtOnly["consumption"], hashes["admin"]))
		caddyfile += mooseSite(name, "")
	}
	s.Start(caddyfile)

	valid := harness.Token(t, nil)
	refusedEverywhere := []struct{ credential, code string }{
		{"", "missing_credential"},
		{"garbage", "invalid_credential"},
		{keys["unknown"], "invalid_credential"},
		{hashes["ingest"], "invalid_credential"},
		{harness.TokenOf(t, testkit.NamedKey(t, "RS256", "stranger"), nil), "invalid_credential"},
		{harness.TokenOf(t, testkit.KeyFor(t, "PS256"), nil), "invalid_credential"}, // the right key, but not RS256
		{harness.Token(t, testkit.Claims{"exp": harness.In(-time.Hour)}), "token_expired"},
		{harness.Token(t, testkit.Claims{"aud": "other"}), "wrong_audience"},
	}
	classes := map[string]string{
		"/ingest": "ingest", "/ingest/Orders": "ingest", "/INGEST/Orders/1.0/": "ingest",
		"/api/report": "consumption", "/consumption/report": "consumption",
		"/": "consumption", "/ingestion": "consumption", "/health/details": "consumption",
		"/admin": "admin", "/admin/plan": "admin", "/Admin/plan": "admin",
	}
	for name, jwtOnly := range projects {
		project := s.At(name)
		for path, class := range classes {
			t.Run(name+path, func(t *testing.T) {
				for _, method := range []string{http.MethodGet, http.MethodPost} {
					send := func(credential string) harness.Reply {
						return project.Do(t, harness.Request{Method: method, Path: path, Bearer: credential})
					}
					for _, c := range refusedEverywhere {
						send(c.credential).Refused(t, 401, c.code)
					}
					if class == "admin" {
						send(valid).Refused(t, 401, "credential_not_accepted")
					} else {
						send(valid).PassedAs(t, harness.MooseUser)
					}
					for _, holder := range []string{"ingest", "consumption", "admin"} {
						switch got := send(keys[holder]); {
						case jwtOnly[class]:
							got.Refused(t, 401, "jwt_required")
						case holder != class:
							got.Refused(t, 401, "credential_not_accepted")
						default:
							got.PassedAs(t, harness.KeyHolder(holder))
							// Moose checks its admin key itself.
							harness.WantHeader(t, got.Seen.Header, "Authorization", "Bearer "+keys[holder])
						}
					}
				}
			})
		}
		t.Run(name+" is open for probes", func(t *testing.T) {
			for _, path := range []string{"/health", "/ready", "/liveness"} {
				for _, credential := range []string{"", "garbage", valid, keys["ingest"], keys["consumption"], keys["admin"]} {
					project.Get(t, path, credential).PassedAs(t, nil)
				}
			}
		})
	}
}

func TestMooseProjects(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	first, firstHash := harness.NewAPIKey(t)
	second, secondHash := harness.NewAPIKey(t)
	third, thirdHash := harness.NewAPIKey(t)
	oneLinePEM := strings.ReplaceAll(testkit.KeyFor(t, "RS256").PublicPEM, "\n", `\n`)

	s.Write("jwt-alone.test/moose.config.toml", harness.MooseJWT(t))
	s.Write("key-alone.test/.env", "MOOSE_INGEST_API_KEY="+firstHash+","+strings.ToUpper(secondHash))
	s.Write("env-files.test/.env", fmt.Sprintf(
		"MOOSE_JWT_PUBLIC_KEY='%s'\nMOOSE_JWT_ISSUER=%s\nMOOSE_JWT_AUDIENCE=development\nMOOSE_INGEST_API_KEY=%s\n",
		oneLinePEM, testkit.Issuer, firstHash))
	s.Write("env-files.test/.env.prod", "MOOSE_JWT__AUDIENCE="+testkit.Audience+"\nMOOSE_JWT__ENFORCE_ON_ALL_INGEST_APIS=Yes\n")
	s.Write("prefix.test/moose.config.toml", "[http_server_config]\npath_prefix = \"v1\"\n")
	s.Write("prefix.test/.env", "MOOSE_INGEST_API_KEY="+firstHash+"\nMOOSE_CONSUMPTION_API_KEY="+secondHash)
	s.Write("routes.test/.env", "MOOSE_INGEST_API_KEY="+firstHash+"\nMOOSE_CONSUMPTION_API_KEY="+secondHash)
	s.Write("admin.test/moose.config.toml", fmt.Sprintf("[authentication]\nadmin_api_key = %q\n", firstHash))
	s.Write("admin.test/.env", "MOOSE_AUTHENTICATION__ADMIN_API_KEY="+thirdHash+"\nMOOSE_ADMIN_TOKEN="+second)
	s.Start(mooseSite("jwt-alone.test", "") + mooseSite("key-alone.test", "") + mooseSite("env-files.test", "") +
		mooseSite("prefix.test", "") + mooseSite("admin.test", "") +
		mooseSite("routes.test", "route /ingest/Orders\nroute /api/status public"))

	t.Run("a class with nothing configured is closed", func(t *testing.T) {
		for name, paths := range map[string][]string{"jwt-alone.test": {"/admin/plan"}, "key-alone.test": {"/admin/plan", "/api/x", "/"}} {
			for _, path := range paths {
				for _, credential := range []string{"", "garbage", first, harness.Token(t, nil)} {
					if got := s.At(name).Get(t, path, credential); got.Status != 401 || got.Seen != nil {
						t.Errorf("%s: %s, want 401", name, got)
					}
				}
			}
		}
		s.Logs.Await(t, `"level":"warn"`, "/admin")
	})
	t.Run("a JWT without a key or flag is still required", func(t *testing.T) {
		s.At("jwt-alone.test").Get(t, "/ingest/x", "").Refused(t, 401, "missing_credential")
		s.At("jwt-alone.test").Get(t, "/ingest/x", harness.Token(t, nil)).PassedAs(t, harness.MooseUser)
	})
	t.Run("a variable lists several hashes", func(t *testing.T) {
		s.At("key-alone.test").Get(t, "/ingest/x", first).PassedAs(t, harness.KeyHolder("ingest"))
		s.At("key-alone.test").Get(t, "/ingest/x", second).PassedAs(t, harness.KeyHolder("ingest"))
	})
	t.Run("keys in the project's files are a warning", func(t *testing.T) {
		s.Logs.Await(t, `"level":"warn"`, "MOOSE_INGEST_API_KEY", ".env")
	})
	t.Run("a later file wins under either name", func(t *testing.T) {
		project := s.At("env-files.test")
		project.Get(t, "/ingest/x", harness.Token(t, nil)).PassedAs(t, harness.MooseUser)
		project.Get(t, "/ingest/x", harness.Token(t, testkit.Claims{"aud": "development"})).Refused(t, 401, "wrong_audience")
		project.Get(t, "/ingest/x", first).Refused(t, 401, "jwt_required")
	})
	t.Run("classes lie below the prefix", func(t *testing.T) {
		project := s.At("prefix.test")
		project.Get(t, "/v1/health", "").PassedAs(t, nil)
		project.Get(t, "/v1/ingest/x", first).PassedAs(t, harness.KeyHolder("ingest"))
		project.Get(t, "/v1/ingest/x", second).Refused(t, 401, "credential_not_accepted")
		project.Get(t, "/v1/api/x", second).PassedAs(t, harness.KeyHolder("consumption"))
	})
	t.Run("a route of the user's starts from its class", func(t *testing.T) {
		project := s.At("routes.test")
		project.Get(t, "/ingest/Orders", first).PassedAs(t, harness.KeyHolder("ingest"))
		project.Get(t, "/ingest/Orders", second).Refused(t, 401, "credential_not_accepted")
		project.Get(t, "/api/status", "").PassedAs(t, nil)
	})
	t.Run("the plain admin token wins", func(t *testing.T) {
		project := s.At("admin.test")
		project.Get(t, "/admin/plan", second).PassedAs(t, harness.KeyHolder("admin"))
		project.Get(t, "/admin/plan", first).Refused(t, 401, "invalid_credential")
		project.Get(t, "/admin/plan", third).Refused(t, 401, "invalid_credential")
	})

	// The process environment wins over every file, and the working folder is the default.
	s.Env = append(s.Env, "MOOSE_ADMIN_TOKEN="+third)
	s.Write(".env.prod", "MOOSE_ADMIN_TOKEN="+second+"\nMOOSE_INGEST_API_KEY="+firstHash)
	s.Configure(harness.Gateway("moose"))
	s.Restart()
	s.Get(t, "/admin/plan", third).PassedAs(t, harness.KeyHolder("admin"))
	s.Get(t, "/admin/plan", second).Refused(t, 401, "invalid_credential")
	s.Get(t, "/ingest/x", first).PassedAs(t, harness.KeyHolder("ingest"))
}
