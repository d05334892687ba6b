package test

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// wantAccessLine expects exactly these fields of ours, named without their prefix.
func wantAccessLine(t *testing.T, s *harness.Server, c harness.Client, r harness.Request, want harness.Fields) {
	t.Helper()
	mark := rand.Text()
	c.Do(t, r.With("X-Mark", mark))
	s.Logs.Await(t, `"http.log.access`, mark)
	got := harness.Fields{}
	for line := range strings.Lines(s.Logs.String()) {
		if harness.ContainsAll(line, `"http.log.access`, mark) {
			var all harness.Fields
			harness.Must(t, json.Unmarshal([]byte(line), &all))
			for name, value := range all {
				if rest, ours := strings.CutPrefix(name, "authgate_"); ours {
					got[rest] = value
				}
			}
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("%s is logged with %v, want %v", r.Path, got, want)
	}
}

func TestAccessLogAuditLogAndMetrics(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	byKey := "api_key pipeline " + hash + "\n"
	caddyfile := harness.Gateway(harness.JWTBlock(t, "")+harness.WebApp("")+byKey+`
		route /jwt/:id enforce_jwt
		route /trial/* report_only enforce_jwt
		route /limited {
			rate_limit 1/h
		}`) +
		harness.Site("errors.test", harness.Guarded(byKey+"handle_errors")+"\nhandle_errors {\nrespond {http.auth.error.code}\n}") +
		harness.Site("nested.test", "route {\nauthgate {\n"+byKey+"route /* public\n}\n"+harness.Guarded(byKey+"route /inner deny")+"\n}")
	s := harness.StartServer(t, caddyfile)
	const stranger = "Stranger"
	wantAccessLine(t, s, s.Client, harness.Request{Path: "/jwt/" + stranger, Bearer: harness.Token(t, testkit.Claims{"sub": stranger})},
		harness.Fields{"route": "/jwt/:id", "source": "default"})
	wantAccessLine(t, s, s.Client, harness.Request{Path: "/jwt/1", Bearer: key}, harness.Fields{"route": "/jwt/:id", "source": "pipeline", "error": "jwt_required"})
	wantAccessLine(t, s, s.Client, harness.Request{Path: "/trial/" + stranger, Bearer: key},
		harness.Fields{"route": "/trial/*", "source": "pipeline", "reported": "jwt_required"})
	wantAccessLine(t, s, s.Client, harness.Request{Path: "/trial/", Bearer: key + "0"}, harness.Fields{"route": "/trial/*", "reported": "invalid_credential"})
	wantAccessLine(t, s, s.At(stranger+".test"), harness.Request{Method: stranger, Path: "/" + stranger, Bearer: harness.Token(t, testkit.Claims{"iss": stranger})},
		harness.Fields{"route": "default", "error": "invalid_credential"})
	wantAccessLine(t, s, s.Client, harness.Request{Path: "/" + stranger + "/../x"}, harness.Fields{"error": "ambiguous_request"})
	wantAccessLine(t, s, s.Client, harness.Post("/auth/upgrade", harness.Fields{"public_token": stranger}),
		harness.Fields{"route": "/auth/upgrade", "error": "invalid_credential"})
	wantAccessLine(t, s, s.At("errors.test"), harness.Request{Path: "/"}, harness.Fields{"route": "default", "error": "missing_credential"})
	wantAccessLine(t, s, s.At("nested.test"), harness.Request{Path: "/inner"}, harness.Fields{"route": "/inner", "error": "forbidden"})

	session := s.Granted(t, harness.Upgrading())
	renewed := s.Granted(t, session.Renewing())
	s.Do(t, session.Renewing()).Refused(t, 401, "refresh_token_reused")
	s.Do(t, harness.Post("/auth/revoke", harness.Fields{"token": renewed.Refresh}))
	s.RevokeAsAdmin(t, harness.Fields{"token": harness.Token(t, nil)})
	s.RevokeAsAdmin(t, harness.Fields{"user": stranger, "source": "default"})
	for _, part := range []string{`"granted"`, `"refresh token reused"`, `"what":"session"`, `"what":"token"`, `"what":"user"`} {
		s.Logs.Await(t, `"logger":"http.handlers.authgate.audit"`, part)
	}

	s.Get(t, "/limited", key).Passed(t)
	s.Reload(caddyfile)
	if s.TryReload(harness.Gateway("api_keys_file missing.toml")) == nil {
		t.Fatal("a broken config has loaded")
	}
	s.Get(t, "/limited", key).Refused(t, 429, "rate_limited")
	s.Get(t, "/jwt/2", key).Refused(t, 401, "jwt_required")
	scraped := s.Admin(http.MethodGet, "/metrics", "")
	if want := `authgate_requests_total{method="api_key",result="jwt_required",route="/jwt/:id",source="pipeline"} 2` + "\n"; !strings.Contains(scraped, want) {
		t.Errorf("after two reloads, the metrics lack %s", want)
	}
	for line := range strings.Lines(scraped) {
		if strings.HasPrefix(line, "authgate_") && strings.Contains(strings.ToLower(line), strings.ToLower(stranger)) {
			t.Errorf("a label comes from a request: %s", line)
		}
	}
}

func TestNoRefusalIsLoggedAsAnError(t *testing.T) {
	t.Parallel()
	down := harness.NewKeyServer(t, http.NotFound)
	options := harness.FetchingBlock(down.URL, "") + "store file\nroute /closed deny\n"
	s := harness.StartServer(t, harness.Gateway(options)+
		harness.Site("errors.test", harness.Guarded(options+"handle_errors")+"\nhandle_errors {\nrespond {http.auth.error.code}\n}"))
	unchecked := harness.TokenWithID(t, "one")
	for _, c := range []harness.Client{s.Client, s.At("errors.test")} {
		wantAccessLine(t, s, c, harness.Request{Path: "/"}, harness.Fields{"route": "default", "error": "missing_credential"})
		wantAccessLine(t, s, c, harness.Request{Path: "/closed"}, harness.Fields{"route": "/closed", "error": "forbidden"})
		wantAccessLine(t, s, c, harness.Request{Path: "/", Bearer: unchecked}, harness.Fields{"route": "default", "error": "unavailable"})
		wantAccessLine(t, s, c, harness.Request{Path: "/auth/verify", Bearer: unchecked}, harness.Fields{"route": "/auth/verify", "error": "unavailable"})
	}
	harness.WantNoErrorLines(t, s.Logs)
}
