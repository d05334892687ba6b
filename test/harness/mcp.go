package harness

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// OpenIDProvider is the real oidc-provider, with introspection and registration.
type OpenIDProvider struct {
	Issuer string
	// Secret is that of the client "gateway". It has all that Basic or a form would garble.
	Secret  string
	process *exec.Cmd
	exited  <-chan struct{}
}

// StartOpenIDProvider issues opaque tokens for one resource, and JWTs for another.
func StartOpenIDProvider(t *testing.T, opaqueResource, jwtResource string) *OpenIDProvider {
	t.Helper()
	port := testkit.Port(t)
	p := &OpenIDProvider{Issuer: "http://" + Loopback(port), Secret: rand.Text() + ` a+b:c%41&d=e/"f\g#`}
	p.process = Node(context.Background(), t, []string{
		fmt.Sprint("PORT=", port), "GATEWAY_SECRET=" + p.Secret, "RESOURCE=" + opaqueResource, "JWT_RESOURCE=" + jwtResource,
	}, "mcp-provider.js")
	p.exited = awaitNode(t, p.process, "the provider listens")
	return p
}

// Stop ends the provider.
func (p *OpenIDProvider) Stop() {
	killGroup(p.process)
	<-p.exited
}

// Revoke ends an access token at the provider, as its client would.
func (p *OpenIDProvider) Revoke(t *testing.T, g MCPGrant) {
	t.Helper()
	response, err := NewHTTPClient(t, nil).PostForm(p.Issuer+"/token/revocation", url.Values{"client_id": {g.ClientID}, "token": {g.Access}})
	Must(t, err)
	Must(t, response.Body.Close())
	if response.StatusCode != http.StatusOK {
		t.Fatalf("the provider answers a revocation with %s", response.Status)
	}
}

// StartMCPServer runs the SDK's server, and returns its address.
func StartMCPServer(t *testing.T) string {
	t.Helper()
	port := testkit.Port(t)
	StartNode(t, "the MCP server listens", []string{fmt.Sprint("PORT=", port)}, "mcp-server.js")
	return Loopback(port)
}

// MCPGrant is what the SDK's client holds after a call.
type MCPGrant struct {
	ClientID string `json:"client_id"`
	Access   string `json:"access_token"`
	Refresh  string `json:"refresh_token"`
}

// CallMCP runs the SDK's client, and expects it to print these lines.
func CallMCP(t *testing.T, env, args []string, want ...string) (g MCPGrant) {
	t.Helper()
	tokens := filepath.Join(t.TempDir(), "tokens.json")
	if got := RunNode(t, env, append([]string{"mcp-client.js", "--tokens", tokens}, args...)...); got != strings.Join(want, "\n")+"\n" {
		t.Errorf("the client printed %q, want %q", got, want)
	}
	Must(t, json.Unmarshal(FileBytes(t, tokens), &g))
	return g
}

// CallMCPFails expects the SDK's client to give up with this text.
func CallMCPFails(t *testing.T, env, args []string, want string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	cmd := Node(ctx, t, env, append([]string{"mcp-client.js"}, args...)...)
	testkit.DieWithTests(cmd)
	if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), want) {
		t.Errorf("the client gave %v and %q, want a failure with %q", err, output, want)
	}
}
