package test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// deafSocket hears nothing until it is told to, so its handshakes cannot finish.
type deafSocket struct {
	net.PacketConn
	hears chan struct{}
}

func (s deafSocket) ReadFrom(p []byte) (int, net.Addr, error) {
	<-s.hears
	return s.PacketConn.ReadFrom(p)
}

// sendEarly sends a GET as 0-RTT data, and completes the handshake only once
// the server has dealt with it. The client that it returns has that connection.
func sendEarly(t *testing.T, s *harness.Server, r harness.Request) (harness.Reply, harness.Client) {
	t.Helper()
	trust := &tls.Config{RootCAs: s.Certificate.Pool, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	c := s.Client
	c.HTTP = &http.Client{Transport: harness.NewHTTP3Transport(t, harness.UDPSocket(t), trust), Timeout: harness.Patience}
	c.Get(t, "/", "")
	harness.Eventually(t, "a session ticket", func() bool {
		_, found := trust.ClientSessionCache.Get("127.0.0.1")
		return found
	})

	socket := deafSocket{harness.UDPSocket(t), make(chan struct{})}
	c.HTTP = &http.Client{Transport: harness.NewHTTP3Transport(t, socket, trust), Timeout: harness.Patience}
	r.Method = http3.MethodGet0RTT
	out, err := c.Build(r, nil)
	harness.Must(t, err)
	var got harness.Reply
	var sending sync.WaitGroup
	sending.Go(func() { got, err = c.Send("GET "+r.Path, out) })
	func() {
		defer sending.Wait()
		defer close(socket.hears)
		s.Logs.Await(t, "http.log.access", out.Header.Get(harness.RequestID))
	}()
	harness.Must(t, err)
	return got, c
}

func TestEarlyData(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	s := harness.HTTP3.StartServer(t, harness.Gateway(harness.JWTBlock(t, "")+harness.WebApp("bind ip")+"route /limited public {\nrate_limit 1/h\n}\n"+
		"api_key local "+hash+" {\nfrom_ip 127.0.0.1\n}"))

	got, _ := sendEarly(t, s, harness.Request{Path: "/", Bearer: harness.Token(t, nil)})
	harness.WantHeader(t, got.Passed(t).Header, "Early-Data", "1") // so it did come early

	bound := s.Granted(t, harness.Upgrading()).Calling()
	s.Do(t, bound).PassedAs(t, harness.WebClient)
	for _, r := range []harness.Request{bound, {Path: "/limited"}, harness.CallingWith(key)} {
		got, sameConnection := sendEarly(t, s, r)
		got.Refused(t, 425, "too_early")
		sameConnection.Do(t, r).Passed(t)
	}
}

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
