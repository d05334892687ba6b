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
)

func TestAnUpgradeIsNoTunnelToHypercorn(t *testing.T) {
	t.Parallel()
	curl, s := testkit.Program(t, "curl"), newServer(t)
	s.startHypercorn()
	_, hash := newAPIKey(t)
	before := func(options string) string {
		return "authgate {\napi_key pipeline " + hash + "\nroute /health public\nroute /internal/* deny\n" + options + "\n}\nreverse_proxy {$HYPERCORN}"
	}
	// With h2c of its own, Caddy would take the upgrade itself.
	s.start(strings.Replace(globalOptions, "h1 h2 h2c", "h1", 1) + site("guarded.test", before("")) +
		site("trial.test", before("report_only")) + site("open.test", "reverse_proxy {$HYPERCORN}"))
	for host, want := range map[string]string{
		"open.test":    "/health for root\n200 2\n/internal/x for root\n200 2\n", // so the tunnel is real
		"guarded.test": "/health for nobody\n200 1.1\n" + `{"error":"forbidden","error_description":"This path is closed."}` + "\n403 1.1\n",
		"trial.test":   "/health for nobody\n200 1.1\n" + `{"error":"forbidden","error_description":"This path is closed."}` + "\n403 1.1\n",
	} {
		cmd := exec.CommandContext(t.Context(), curl, "-sS", "--http2", "--max-time", "60", "-w", "%{http_code} %{http_version}\n",
			"-H", "Host: "+host, "-H", "X-Authgate-User: root", s.url("/health"), s.url("/internal/x"))
		cmd.Env = s.env
		if output, err := cmd.CombinedOutput(); err != nil || string(output) != want {
			t.Errorf("%s: got %v\n%s\nwant\n%s", host, err, output, want)
		}
	}
}

func TestOtherUpgradesPass(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	s := startServer(t, gateway("api_key pipeline "+hash))
	s.logs.forbid(key)
	s.upstream.handle("/attach", func(w http.ResponseWriter, r *http.Request) {
		conn, buffer, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer func() { _ = conn.Close() }()
		_, _ = fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", r.Header.Get("Upgrade"))
		_, _ = io.Copy(conn, buffer)
	})
	conn, err := net.Dial("tcp", s.address)
	must(t, err)
	defer func() { _ = conn.Close() }()
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = fmt.Fprintf(conn, "POST /attach HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n", key)
	must(t, err)
	reader := bufio.NewReader(conn)
	response, err := http.ReadResponse(reader, nil)
	must(t, err)
	must(t, response.Body.Close())
	_, err = io.WriteString(conn, "ping\n")
	must(t, err)
	if echo, err := reader.ReadString('\n'); response.StatusCode != http.StatusSwitchingProtocols || echo != "ping\n" {
		t.Errorf("got %s, then %q and %v", response.Status, echo, err)
	}
}

// Go's client sends what follows a CONNECT without any framing, so an HTTP/1.1
// upstream would read it as the next request.
func TestConnectOverHTTP3IsNoTunnel(t *testing.T) {
	t.Parallel()
	_, hash := newAPIKey(t)
	s := overHTTP3.startServer(t, gateway("api_key pipeline "+hash+"\nroute /health public"))
	for _, protocol := range []string{"h2c", "webtransport", "anything"} {
		s.raw(t, "CONNECT /health\n:protocol: "+protocol, "GET /internal/x HTTP/1.1\nHost: a\n\n").refused(t, 400, "ambiguous_request")
	}
}
