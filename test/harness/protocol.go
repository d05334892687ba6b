package harness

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

// Protocol is a version of HTTP, named as in Reply.Proto. HTTP/1.1 is spoken
// in the clear, and the others over TLS.
type Protocol string

// The protocols that a server speaks.
const (
	HTTP1 Protocol = "HTTP/1.1"
	HTTP2 Protocol = "HTTP/2.0"
	HTTP3 Protocol = "HTTP/3.0"
)

// OverEachProtocol runs a test three times, in parallel. The test gets its
// server from p.StartServer or p.NewServer, and uses it like any other.
func OverEachProtocol(t *testing.T, test func(t *testing.T, p Protocol)) {
	for _, p := range []Protocol{HTTP1, HTTP2, HTTP3} {
		t.Run(strings.Replace(string(p), "/", "", 1), func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}

// NewServer prepares a server whose client speaks only this protocol.
func (p Protocol) NewServer(t *testing.T) *Server {
	t.Helper()
	s := NewServer(t)
	if p == HTTP1 {
		return s
	}
	s.protocol, s.Certificate = p, testkit.NewCertificate(t)
	trust := &tls.Config{RootCAs: s.Certificate.Pool}
	if p == HTTP3 {
		s.HTTP.Transport = NewHTTP3Transport(t, UDPSocket(t), trust)
		return s
	}
	var only http.Protocols
	only.SetHTTP2(true)
	s.HTTP = NewHTTPClient(t, &only)
	s.HTTP.Transport.(*http.Transport).TLSClientConfig = trust
	return s
}

// StartServer runs a Caddyfile for this protocol.
func (p Protocol) StartServer(t *testing.T, caddyfile string) *Server {
	t.Helper()
	s := p.NewServer(t)
	s.Start(caddyfile)
	return s
}

// UDPSocket takes a reserved number, since any other could be that of a server
// which has yet to start.
func UDPSocket(t *testing.T) net.PacketConn {
	t.Helper()
	socket, err := net.ListenPacket("udp", Loopback(testkit.Port(t)))
	Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

// NewHTTP3Transport speaks HTTP/3 from this socket.
func NewHTTP3Transport(t *testing.T, socket net.PacketConn, trust *tls.Config) *http3.Transport {
	packets := &quic.Transport{Conn: socket}
	transport := &http3.Transport{
		TLSClientConfig:    trust,
		QUICConfig:         &quic.Config{HandshakeIdleTimeout: Patience, MaxIdleTimeout: Patience},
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
	caddyfile += "\n" + Site("certificate.test", "tls `"+c.File+"` `"+c.KeyFile+"`")
	return plainSite.ReplaceAllString(caddyfile, "https$1")
}

// rawInFrames is Raw for HTTP/2 and HTTP/3. The target goes out as it is written.
func (c Client) rawInFrames(t *testing.T, lines []string, body string) Reply {
	t.Helper()
	method, target, _ := strings.Cut(lines[0], " ")
	r := Request{Method: method, Header: http.Header{}}
	var extension string
	for _, line := range lines[1:] {
		switch name, value, _ := strings.Cut(line, ": "); strings.ToLower(name) {
		case "connection", "upgrade", "transfer-encoding":
			t.Fatalf("%s has no header %s", c.protocol, name)
		case ":protocol":
			extension = value
		default:
			r.Header.Add(name, value)
		}
	}
	out, err := c.Build(r, strings.NewReader(strings.ReplaceAll(body, "\n", "\r\n")))
	Must(t, err)
	out.URL.Opaque = "//" + c.Host + strings.TrimPrefix(target, c.URL(""))
	if extension != "" {
		out.Proto = extension // so quic-go sends an extended CONNECT
	}
	got, err := c.Send(lines[0], out)
	Must(t, err)
	return got
}
