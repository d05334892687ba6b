package test

import (
	"fmt"
	"net/http"
	"testing"
)

// The body never comes, and Caddy would wait for it beyond the client's patience.
func TestARefusalDoesNotWaitForTheBody(t *testing.T) {
	t.Parallel()
	options := jwtBlock(t, "rotate 2h") + webApp("bind device") + "route /closed deny\nroute /login {\nlogin web {\nuser id\n}\n}\n"
	s := startServer(t, withServerOptions("timeouts {\nread_body_idle 1h\n}")+gateway(options)+site("cors.test", guarded(options+"cors *"))+
		site("errors.test", guarded(options+"handle_errors")+"\nhandle_errors {\nrespond sorry\n}")+
		site("no-error-routes.test", guarded(options+"handle_errors")))
	for _, name := range []string{"plain.test", "cors.test", "errors.test", "no-error-routes.test"} {
		for _, c := range []struct {
			head           string
			length, status int
		}{
			{"PUT /", 5, 401},
			{"PUT /closed", 5, 403},
			{"POST /login", 5, 400},
			{"PUT /auth/upgrade", 5, 405},
			{"POST /auth/upgrade", 100_000, 413},
			{"POST /auth/rotate", 5, 401},
			{"POST /auth/rotate\nAuthorization: Bearer " + token(t, nil), 5, 200},
		} {
			got := s.at(name).raw(t, fmt.Sprintf("%s\nExpect: 100-continue\nContent-Length: %d", c.head, c.length), "")
			if got.status != c.status || got.seen != nil {
				t.Errorf("%s: %s, want %d", name, got, c.status)
			}
		}
	}
	s.raw(t, "PUT /\nExpect: 100-continue\nTransfer-Encoding: chunked", "").refused(t, 401, "missing_credential")
	s.do(t, request{method: http.MethodPut, path: "/", bearer: token(t, nil), body: "hello"}.with("Expect", "100-continue")).passedAs(t, alice)
}
