package test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestAnUpgradeIsNoTunnelToHypercorn(t *testing.T) {
	t.Parallel()
	curl, s := testkit.Program(t, "curl"), harness.NewServer(t)
	s.StartHypercorn()
	_, hash := harness.NewAPIKey(t)
	before := func(options string) string {
		return "authgate {\napi_key pipeline " + hash + "\nroute /health public\nroute /internal/* deny\n" + options + "\n}\nreverse_proxy {$HYPERCORN}"
	}
	// With h2c of its own, Caddy would take the upgrade itself.
	s.Start(strings.Replace(harness.GlobalOptions, "h1 h2 h2c", "h1", 1) + harness.Site("guarded.test", before("")) +
		harness.Site("trial.test", before("report_only")) + harness.Site("open.test", "reverse_proxy {$HYPERCORN}"))
	for host, want := range map[string]string{
		"open.test":    "/health for root\n200 2\n/internal/x for root\n200 2\n", // so the tunnel is real
		"guarded.test": "/health for nobody\n200 1.1\n" + `{"error":"forbidden","error_description":"This path is closed."}` + "\n403 1.1\n",
		"trial.test":   "/health for nobody\n200 1.1\n" + `{"error":"forbidden","error_description":"This path is closed."}` + "\n403 1.1\n",
	} {
		cmd := exec.CommandContext(t.Context(), curl, "-sS", "--http2", "--max-time", "60", "-w", "%{http_code} %{http_version}\n",
			"-H", "Host: "+host, "-H", "X-Authgate-User: root", s.URL("/health"), s.URL("/internal/x"))
		cmd.Env = s.Env
		if output, err := cmd.CombinedOutput(); err != nil || string(output) != want {
			t.Errorf("%s: got %v\n%s\nwant\n%s", host, err, output, want)
		}
	}
}

func TestOtherUpgradesPass(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Gateway("api_key pipeline "+hash))
	s.Logs.Forbid(key)
	s.Upstream.Handle("/attach", func(w http.ResponseWriter, r *http.Request) {
		conn, buffer, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer func() { _ = conn.Close() }()
		_, _ = fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", r.Header.Get("Upgrade"))
		_, _ = io.Copy(conn, buffer)
	})
	conn, err := net.Dial("tcp", s.Address)
	harness.Must(t, err)
	defer func() { _ = conn.Close() }()
	harness.Must(t, conn.SetDeadline(time.Now().Add(harness.Patience)))
	_, err = fmt.Fprintf(conn, "POST /attach HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n", key)
	harness.Must(t, err)
	reader := bufio.NewReader(conn)
	response, err := http.ReadResponse(reader, nil)
	harness.Must(t, err)
	harness.Must(t, response.Body.Close())
	_, err = io.WriteString(conn, "ping\n")
	harness.Must(t, err)
	if echo, err := reader.ReadString('\n'); response.StatusCode != http.StatusSwitchingProtocols || echo != "ping\n" {
		t.Errorf("got %s, then %q and %v", response.Status, echo, err)
	}
}

// Go's client sends what follows a CONNECT without any framing, so an HTTP/1.1
// upstream would read it as the next request.
func TestConnectOverHTTP3IsNoTunnel(t *testing.T) {
	t.Parallel()
	_, hash := harness.NewAPIKey(t)
	s := harness.HTTP3.StartServer(t, harness.Gateway("api_key pipeline "+hash+"\nroute /health public"))
	for _, protocol := range []string{"h2c", "webtransport", "anything"} {
		s.Raw(t, "CONNECT /health\n:protocol: "+protocol, "GET /internal/x HTTP/1.1\nHost: a\n\n").Refused(t, 400, "ambiguous_request")
	}
}
