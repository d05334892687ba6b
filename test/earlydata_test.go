package test

import (
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/quic-go/quic-go/http3"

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
	s := harness.HTTP3.StartServer(t, harness.Gateway(harness.JWTBlock(t, "")+harness.WebApp("bind ip")+"route /limited public {\nrate_limit 1/h\n}"))

	got, _ := sendEarly(t, s, harness.Request{Path: "/", Bearer: harness.Token(t, nil)})
	harness.WantHeader(t, got.Passed(t).Header, "Early-Data", "1") // so it did come early

	bound := s.Granted(t, harness.Upgrading()).Calling()
	s.Do(t, bound).PassedAs(t, harness.WebClient)
	for _, r := range []harness.Request{bound, {Path: "/limited"}} {
		got, sameConnection := sendEarly(t, s, r)
		got.Refused(t, 425, "too_early")
		sameConnection.Do(t, r).Passed(t)
	}
}
