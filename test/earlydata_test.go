package test

import (
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"testing"

	"github.com/quic-go/quic-go/http3"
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
func sendEarly(t *testing.T, s *server, r request) (reply, client) {
	t.Helper()
	trust := &tls.Config{RootCAs: s.certificate.Pool, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	c := s.client
	c.http = &http.Client{Transport: newHTTP3Transport(t, udpSocket(t), trust), Timeout: patience}
	c.get(t, "/", "")
	eventually(t, "a session ticket", func() bool {
		_, found := trust.ClientSessionCache.Get("127.0.0.1")
		return found
	})

	socket := deafSocket{udpSocket(t), make(chan struct{})}
	c.http = &http.Client{Transport: newHTTP3Transport(t, socket, trust), Timeout: patience}
	r.method = http3.MethodGet0RTT
	out, err := c.build(r, nil)
	must(t, err)
	var got reply
	var sending sync.WaitGroup
	sending.Go(func() { got, err = c.send("GET "+r.path, out) })
	func() {
		defer sending.Wait()
		defer close(socket.hears)
		s.logs.await(t, "http.log.access", out.Header.Get(requestID))
	}()
	must(t, err)
	return got, c
}

func TestEarlyData(t *testing.T) {
	t.Parallel()
	s := overHTTP3.startServer(t, gateway(jwtBlock(t, "")+webApp("bind ip")+"route /limited public {\nrate_limit 1/h\n}"))

	got, _ := sendEarly(t, s, request{path: "/", bearer: token(t, nil)})
	wantHeader(t, got.passed(t).header, "Early-Data", "1") // so it did come early

	bound := s.granted(t, upgrading()).calling()
	s.do(t, bound).passedAs(t, webClient)
	for _, r := range []request{bound, {path: "/limited"}} {
		got, sameConnection := sendEarly(t, s, r)
		got.refused(t, 425, "too_early")
		sameConnection.do(t, r).passed(t)
	}
}
