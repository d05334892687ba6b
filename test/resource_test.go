package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestResourceAmongCaddysDirectives(t *testing.T) {
	t.Parallel()
	const (
		path     = "/.well-known/oauth-protected-resource/mcp"
		metadata = `{"resource":"https://api.test/mcp","authorization_servers":["` + testkit.Issuer + `"],"scopes_supported":["read"]}`
		pointer  = `, resource_metadata="https://api.test` + path + `"`
	)
	// Behind try_files, the route is that of /index.html.
	guarded := func(options string) string {
		return harness.Guarded(harness.JWTBlock(t, "") + "resource https://api.test/mcp {\nscopes read\n}\n" +
			"route /mcp/* /index.html {\nrequire scope read\nrequire scope write\n}\n" + options)
	}
	sites := map[string]string{
		"plain.test":         guarded(""),
		"cors-named.test":    guarded("cors https://app.test"),
		"cors-upstream.test": guarded("cors upstream"),
		"errors.test":        guarded("handle_errors") + "\nhandle_errors {\nrespond \"sorry\" {err.status_code}\n}",
		"files.test":         "root public\ntry_files {path} /index.html\n" + guarded(""),
	}
	s := harness.NewServer(t)
	s.Write("public/index.html", "the app")
	var caddyfile strings.Builder
	for name, directives := range sites {
		caddyfile.WriteString(harness.Site(name, directives))
	}
	s.Start(harness.WithServerOptions("trusted_proxies static 127.0.0.1") + caddyfile.String() + harness.Site("", guarded("")))
	sites["forged.test"] = "" // it reaches the site without a name

	for name := range sites {
		t.Run(name, func(t *testing.T) {
			send := func(r harness.Request) harness.Reply {
				t.Helper()
				return s.At(name).Do(t, r.With("X-Forwarded-Host", "forged.test").With("X-Forwarded-Proto", "http").With("Forwarded", "host=forged.test"))
			}
			for _, origin := range []string{"https://app.test", "https://stranger.test"} {
				got := send(harness.Request{Path: path, Bearer: "stale"}.With("Origin", origin))
				if got.Status != http.StatusOK || strings.TrimSpace(got.Body) != metadata || got.Seen != nil {
					t.Errorf("%s, want the metadata", got)
				}
				harness.WantHeader(t, got.Header, "Access-Control-Allow-Origin", "*")
				harness.WantHeader(t, got.Header, "Access-Control-Allow-Credentials")

				// The SDK sends this header, so a browser asks first.
				got = send(harness.Request{Method: http.MethodOptions, Path: path}.With("Origin", origin).
					With("Access-Control-Request-Method", "GET").With("Access-Control-Request-Headers", "mcp-protocol-version"))
				if got.Status != http.StatusNoContent || got.Seen != nil {
					t.Errorf("%s, want 204 from the gateway", got)
				}
				harness.WantHeader(t, got.Header, "Access-Control-Allow-Origin", "*")
				harness.WantHeader(t, got.Header, "Access-Control-Allow-Headers", "*, Authorization")
			}

			wantChallenge := func(path, token string, status int, want string) {
				t.Helper()
				got := send(harness.Request{Method: http.MethodPost, Path: path, Bearer: token})
				if got.Status != status || got.Seen != nil || (got.Body == "sorry") != (name == "errors.test") {
					t.Errorf("%s, want %d", got, status)
				}
				harness.WantHeader(t, got.Header, "WWW-Authenticate", `Bearer realm="authgate"`+want)
			}
			wantChallenge("/mcp", "", http.StatusUnauthorized, `, scope="read"`+pointer)
			wantChallenge("/mcp/below", "", http.StatusUnauthorized, `, scope="read"`+pointer)
			wantChallenge("/mcpx", "", http.StatusUnauthorized, "")
			wantChallenge("/mcp", harness.Token(t, testkit.Claims{"scope": "read"}), http.StatusForbidden, `, error="insufficient_scope", scope="read write"`+pointer)
			send(harness.Request{Path: "/mcp", Bearer: harness.Token(t, testkit.Claims{"scope": "read write"})}).Passed(t)
		})
	}

	t.Run("a page can read the challenge", func(t *testing.T) {
		got := s.At("cors-named.test").Do(t, harness.Request{Path: "/mcp"}.With("Origin", "https://app.test"))
		harness.WantHeader(t, got.Header, "Access-Control-Allow-Origin", "https://app.test")
		if exposed := got.Header.Get("Access-Control-Expose-Headers"); !strings.Contains(exposed, "WWW-Authenticate") {
			t.Errorf("%s exposes only %q", got, exposed)
		}
	})
}
