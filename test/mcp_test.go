package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// mcpManualSite is a Caddyfile of docs/mcp.md, with the server's own URL.
func mcpManualSite(t *testing.T, s *harness.Server, heading string, replacements ...string) string {
	t.Helper()
	replacements = append(replacements, "https://api.example.com", s.URL(""), "localhost:4000", harness.StartMCPServer(t))
	return harness.OnTestPorts(strings.NewReplacer(replacements...).Replace(harness.CaddyfilesOf(t, "mcp.md")[heading][0]))
}

func TestMCPClientStepsUpForAMissingScope(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	url := s.URL("/mcp")
	p := harness.StartOpenIDProvider(t, "", url)
	s.Start(mcpManualSite(t, s, "MCP servers", "https://login.example.com/", p.Issuer,
		"require scope reports:read", "require scope reports:read\nrequire scope reports:write"))
	harness.CallMCP(t, nil, []string{url, "--no-refresh"},
		signingInToRead, signingInToRead+" reports:write", "user alice, method jwt, scopes reports:read,reports:write")
	// The limit that the manual states: the SDK would rather refresh, which adds no scope.
	harness.CallMCPFails(t, nil, []string{url}, "403 after trying upscoping")
}

func TestMCPClientWithTheGatewayAsIssuer(t *testing.T) {
	t.Parallel()
	secret, hash := harness.NewAPIKey(t)
	other, _ := harness.NewAPIKey(t)
	s := harness.NewServer(t)
	s.Env = append(s.Env, "AGENT_SECRET_HASH="+hash)
	s.Start(mcpManualSite(t, s, "Agents without a provider"))
	url := []string{s.URL("/mcp")}
	as := func(secret string) []string {
		return []string{"CLIENT_ID=agent", "CLIENT_SECRET=" + secret, "ISSUER=" + s.URL("")}
	}

	g := harness.CallMCP(t, as(secret), url, "user none, method token, scopes reports:read")
	s.Logs.Forbid(secret, other, g.Access)
	harness.CallMCPFails(t, as(other), url, "secret")
	harness.CallMCPFails(t, nil, url, "does not support dynamic client registration")

	elsewhere := harness.PostForm("/auth/token", "grant_type=client_credentials&client_id=agent&client_secret="+secret+"&resource=https://other.test/mcp")
	s.Do(t, elsewhere).Refused(t, http.StatusBadRequest, "invalid_target")
	s.Get(t, "/auth/no-sign-in?response_type=code&client_id=agent", "").Refused(t, http.StatusBadRequest, "unsupported_response_type")
}

func TestProtectAnMCPServer(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	url := s.URL("/mcp")
	p := harness.StartOpenIDProvider(t, "", url)
	s.Upstream = &harness.Upstream{Address: harness.StartMCPServer(t)}
	flags := []string{"--issuer", p.Issuer, "--resource", url}
	var g harness.MCPGrant
	protectBothWays(t, s, append(flags, "--scope", "reports:read"), func() {
		g = harness.CallMCP(t, nil, []string{url}, signingInToRead, "user alice, method jwt, scopes reports:read")
	})

	harness.Must(t, s.Launch("Ctrl-C", protecting(s, flags...)...))
	listing := harness.Post("/mcp", harness.Fields{"jsonrpc": "2.0", "id": 1, "method": "tools/list"}).With("Accept", "application/json, text/event-stream").As(g.Access)
	if got := s.Do(t, listing); got.Status != http.StatusOK || !strings.Contains(got.Body, "whoami") {
		t.Errorf("%s, want the server's tools", got)
	}
	// The limit that the manual states: the client asks for no scope, so this provider has nothing to grant.
	harness.CallMCPFails(t, nil, []string{url}, "the provider refuses: access_denied")
	s.Stop()

	harness.Must(t, s.Launch("Ctrl-C", protecting(s, append(flags, "--scope", "reports:read", "--scope", "reports:write")...)...))
	s.Do(t, listing).Refused(t, http.StatusForbidden, "forbidden")
}
