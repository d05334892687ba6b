package authz_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

const expects = "Expect: 100-continue"

func TestARefusalDoesNotWaitForABodyThatIsHeldBack(t *testing.T) {
	guarded := start(t, usual(t)).Middleware(http.NotFoundHandler())
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, 1<<20) // which hides the expectation from net/http
		guarded.ServeHTTP(w, r)
	}))
	defer server.Close()
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second)) // only a failing test gets there
	_, _ = fmt.Fprintf(conn, "PUT / HTTP/1.1\r\nHost: api.test\r\nContent-Length: 5\r\n%s\r\n\r\n", expects)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if _, err := io.ReadAll(response.Body); err != nil || response.StatusCode != http.StatusUnauthorized {
		t.Errorf("got %s, %v", response.Status, err)
	}
}

func TestOnlyABodyThatIsHeldBackCostsTheConnection(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	g.do(bodyRequest("PUT /", "hello")).want(missing).wantHeaders("Connection")
	g.do(bodyRequest("PUT /", "", expects)).want(missing).wantHeaders("Connection")
	g.do(bodyRequest("PUT /", "hello", expects, bearer(pipelineKey))).want(passed).wantHeaders("Connection")
	g.upgrade(nil, expects).want(answered).wantHeaders("Connection")
	for _, major := range []int{2, 3} {
		r := bodyRequest("PUT /", "hello", expects)
		r.ProtoMajor = major
		g.do(r).want(missing).wantHeaders("Connection")
	}
}
