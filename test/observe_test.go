package test

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func wantNoErrorLines(t *testing.T, l *logs) {
	t.Helper()
	for line := range strings.Lines(l.String()) {
		// An outage is an error, unlike the refusals that follow from it.
		if strings.Contains(line, `"level":"error"`) && !strings.Contains(line, "cannot fetch") {
			t.Errorf("an error is logged: %s", line)
		}
	}
}

// wantAccessLine expects exactly these fields of ours, named without their prefix.
func (s *server) wantAccessLine(t *testing.T, c client, r request, want fields) {
	t.Helper()
	mark := rand.Text()
	c.do(t, r.with("X-Mark", mark))
	s.logs.await(t, `"http.log.access`, mark)
	got := fields{}
	for line := range strings.Lines(s.logs.String()) {
		if containsAll(line, `"http.log.access`, mark) {
			var all fields
			must(t, json.Unmarshal([]byte(line), &all))
			for name, value := range all {
				if rest, ours := strings.CutPrefix(name, "authgate_"); ours {
					got[rest] = value
				}
			}
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("%s is logged with %v, want %v", r.path, got, want)
	}
}

func TestAccessLogAuditLogAndMetrics(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	byKey := "api_key pipeline " + hash + "\n"
	caddyfile := gateway(jwtBlock(t, "")+webApp("")+byKey+`
		route /jwt/:id enforce_jwt
		route /trial/* report_only enforce_jwt
		route /limited {
			rate_limit 1/h
		}`) +
		site("errors.test", guarded(byKey+"handle_errors")+"\nhandle_errors {\nrespond {http.auth.error.code}\n}") +
		site("nested.test", "route {\nauthgate {\n"+byKey+"route /* public\n}\n"+guarded(byKey+"route /inner deny")+"\n}")
	s := startServer(t, caddyfile)
	const stranger = "Stranger"
	s.wantAccessLine(t, s.client, request{path: "/jwt/" + stranger, bearer: token(t, testkit.Claims{"sub": stranger})}, fields{"route": "/jwt/:id", "source": "default"})
	s.wantAccessLine(t, s.client, request{path: "/jwt/1", bearer: key}, fields{"route": "/jwt/:id", "source": "pipeline", "error": "jwt_required"})
	s.wantAccessLine(t, s.client, request{path: "/trial/" + stranger, bearer: key}, fields{"route": "/trial/*", "source": "pipeline", "reported": "jwt_required"})
	s.wantAccessLine(t, s.client, request{path: "/trial/", bearer: key + "0"}, fields{"route": "/trial/*", "reported": "invalid_credential"})
	s.wantAccessLine(t, s.at(stranger+".test"), request{method: stranger, path: "/" + stranger, bearer: token(t, testkit.Claims{"iss": stranger})},
		fields{"route": "default", "error": "invalid_credential"})
	s.wantAccessLine(t, s.client, request{path: "/" + stranger + "/../x"}, fields{"error": "ambiguous_request"})
	s.wantAccessLine(t, s.client, post("/auth/upgrade", fields{"public_token": stranger}), fields{"route": "/auth/upgrade", "error": "invalid_credential"})
	s.wantAccessLine(t, s.at("errors.test"), request{path: "/"}, fields{"route": "default", "error": "missing_credential"})
	s.wantAccessLine(t, s.at("nested.test"), request{path: "/inner"}, fields{"route": "/inner", "error": "forbidden"})

	session := s.granted(t, upgrading())
	renewed := s.granted(t, session.renewing())
	s.do(t, session.renewing()).refused(t, 401, "refresh_token_reused")
	s.do(t, post("/auth/revoke", fields{"token": renewed.Refresh}))
	s.revokeAsAdmin(t, fields{"token": token(t, nil)})
	s.revokeAsAdmin(t, fields{"user": stranger, "source": "default"})
	for _, part := range []string{`"granted"`, `"refresh token reused"`, `"what":"session"`, `"what":"token"`, `"what":"user"`} {
		s.logs.await(t, `"logger":"http.handlers.authgate.audit"`, part)
	}

	s.get(t, "/limited", key).passed(t)
	s.reload(caddyfile)
	if s.tryReload(gateway("api_keys_file missing.toml")) == nil {
		t.Fatal("a broken config has loaded")
	}
	s.get(t, "/limited", key).refused(t, 429, "rate_limited")
	s.get(t, "/jwt/2", key).refused(t, 401, "jwt_required")
	scraped := s.admin(http.MethodGet, "/metrics", "")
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
	down := newKeyServer(t, http.NotFound)
	options := fetchingBlock(down.url, "") + "store file\nroute /closed deny\n"
	s := startServer(t, gateway(options)+site("errors.test", guarded(options+"handle_errors")+"\nhandle_errors {\nrespond {http.auth.error.code}\n}"))
	unchecked := tokenWithID(t, "one")
	for _, c := range []client{s.client, s.at("errors.test")} {
		s.wantAccessLine(t, c, request{path: "/"}, fields{"route": "default", "error": "missing_credential"})
		s.wantAccessLine(t, c, request{path: "/closed"}, fields{"route": "/closed", "error": "forbidden"})
		s.wantAccessLine(t, c, request{path: "/", bearer: unchecked}, fields{"route": "default", "error": "unavailable"})
		s.wantAccessLine(t, c, request{path: "/auth/verify", bearer: unchecked}, fields{"route": "/auth/verify", "error": "unavailable"})
	}
	wantNoErrorLines(t, s.logs)
}
