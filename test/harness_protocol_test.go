package test

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/authgate/authgate/internal/testkit"
)

// protocol is a version of HTTP, named as in reply.proto. HTTP/1.1 is spoken
// in the clear, and the others over TLS.
type protocol string

const (
	overHTTP1 protocol = "HTTP/1.1"
	overHTTP2 protocol = "HTTP/2.0"
	overHTTP3 protocol = "HTTP/3.0"
)

// overEachProtocol runs a test three times, in parallel. The test gets its
// server from p.startServer or p.newServer, and uses it like any other.
func overEachProtocol(t *testing.T, test func(t *testing.T, p protocol)) {
	for _, p := range []protocol{overHTTP1, overHTTP2, overHTTP3} {
		t.Run(strings.Replace(string(p), "/", "", 1), func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}

// newServer prepares a server whose client speaks only this protocol.
func (p protocol) newServer(t *testing.T) *server {
	t.Helper()
	s := newServer(t)
	if p == overHTTP1 {
		return s
	}
	s.protocol, s.certificate = p, testkit.NewCertificate(t)
	trust := &tls.Config{RootCAs: s.certificate.Pool}
	if p == overHTTP3 {
		s.http.Transport = newHTTP3Transport(t, udpSocket(t), trust)
		return s
	}
	var only http.Protocols
	only.SetHTTP2(true)
	s.http = newHTTPClient(t, &only)
	s.http.Transport.(*http.Transport).TLSClientConfig = trust
	return s
}

// startServer runs a Caddyfile for this protocol.
func (p protocol) startServer(t *testing.T, caddyfile string) *server {
	t.Helper()
	s := p.newServer(t)
	s.start(caddyfile)
	return s
}

// udpSocket takes a reserved number, since any other could be that of a server
// which has yet to start.
func udpSocket(t *testing.T) net.PacketConn {
	t.Helper()
	socket, err := net.ListenPacket("udp", loopback(testkit.Port(t)))
	must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func newHTTP3Transport(t *testing.T, socket net.PacketConn, trust *tls.Config) *http3.Transport {
	packets := &quic.Transport{Conn: socket}
	transport := &http3.Transport{
		TLSClientConfig:    trust,
		QUICConfig:         &quic.Config{HandshakeIdleTimeout: patience, MaxIdleTimeout: patience},
		DisableCompression: true,
		Dial: func(ctx context.Context, address string, trust *tls.Config, settings *quic.Config) (*quic.Conn, error) {
			peer, err := net.ResolveUDPAddr("udp", address)
			if err != nil {
				return nil, err
			}
			return packets.DialEarly(ctx, peer, trust, settings)
		},
	}
	t.Cleanup(func() { _, _ = transport.Close(), packets.Close() })
	return transport
}

var plainSite = regexp.MustCompile(`http(://\S*:\{\$PORT\} \{)`)

// withTLS moves a Caddyfile's sites to HTTPS. One site loads the certificate
// for all, since clients ask for the server's address and not for their Host.
func withTLS(caddyfile string, c *testkit.Certificate) string {
	caddyfile = strings.Replace(caddyfile, "protocols h1 h2 h2c", "protocols h1 h2 h3", 1)
	caddyfile += "\n" + site("certificate.test", "tls `"+c.File+"` `"+c.KeyFile+"`")
	return plainSite.ReplaceAllString(caddyfile, "https$1")
}

// rawInFrames is raw for HTTP/2 and HTTP/3. The target goes out as it is written.
func (c client) rawInFrames(t *testing.T, lines []string, body string) reply {
	t.Helper()
	method, target, _ := strings.Cut(lines[0], " ")
	r := request{method: method, header: http.Header{}}
	var extension string
	for _, line := range lines[1:] {
		switch name, value, _ := strings.Cut(line, ": "); strings.ToLower(name) {
		case "connection", "upgrade", "transfer-encoding":
			t.Fatalf("%s has no header %s", c.protocol, name)
		case ":protocol":
			extension = value
		default:
			r.header.Add(name, value)
		}
	}
	out, err := c.build(r, strings.NewReader(strings.ReplaceAll(body, "\n", "\r\n")))
	must(t, err)
	out.URL.Opaque = "//" + c.host + strings.TrimPrefix(target, c.url(""))
	if extension != "" {
		out.Proto = extension // so quic-go sends an extended CONNECT
	}
	got, err := c.send(lines[0], out)
	must(t, err)
	return got
}
