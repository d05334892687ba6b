package test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// The body never comes, and Caddy would wait for it beyond the client's patience.
func TestARefusalDoesNotWaitForTheBody(t *testing.T) {
	t.Parallel()
	options := harness.JWTBlock(t, "rotate 2h") + harness.WebApp("bind device") + "route /closed deny\nroute /login {\nlogin web {\nuser id\n}\n}\n"
	s := harness.StartServer(t, harness.WithServerOptions("timeouts {\nread_body_idle 1h\n}")+harness.Gateway(options)+harness.Site("cors.test", harness.Guarded(options+"cors *"))+
		harness.Site("errors.test", harness.Guarded(options+"handle_errors")+"\nhandle_errors {\nrespond sorry\n}")+
		harness.Site("no-error-routes.test", harness.Guarded(options+"handle_errors")))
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
			{"POST /auth/rotate\nAuthorization: Bearer " + harness.Token(t, nil), 5, 200},
		} {
			got := s.At(name).Raw(t, fmt.Sprintf("%s\nExpect: 100-continue\nContent-Length: %d", c.head, c.length), "")
			if got.Status != c.status || got.Seen != nil {
				t.Errorf("%s: %s, want %d", name, got, c.status)
			}
		}
	}
	s.Raw(t, "PUT /\nExpect: 100-continue\nTransfer-Encoding: chunked", "").Refused(t, 401, "missing_credential")
	s.Do(t, harness.Request{Method: http.MethodPut, Path: "/", Bearer: harness.Token(t, nil), Body: "hello"}.With("Expect", "100-continue")).PassedAs(t, harness.Alice)
}
