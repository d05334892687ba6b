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

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestRefusalsFollowRFC6750(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t))
	g.Send("GET /").WantHeaders(`WWW-Authenticate: Bearer realm="authgate"`, "Cache-Control: no-store", "Content-Type: application/json")
	g.Get("x").WantHeaders(`WWW-Authenticate: Bearer realm="authgate", error="invalid_token", error_description="The credential is not valid."`)
}

func TestARefusalDoesNotWaitForABodyThatIsHeldBack(t *testing.T) {
	guarded := gatetest.Start(t, gatetest.Usual(t)).Middleware(http.NotFoundHandler())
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
	_, _ = fmt.Fprintf(conn, "PUT / HTTP/1.1\r\nHost: api.test\r\nContent-Length: 5\r\n%s\r\n\r\n", gatetest.ExpectContinue)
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
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	g.Do(gatetest.BodyRequest("PUT /", "hello")).Want(gatetest.Missing).WantHeaders("Connection")
	g.Do(gatetest.BodyRequest("PUT /", "", gatetest.ExpectContinue)).Want(gatetest.Missing).WantHeaders("Connection")
	g.Do(gatetest.BodyRequest("PUT /", "hello", gatetest.ExpectContinue, gatetest.Bearer(gatetest.PipelineKey))).Want(gatetest.Passed).WantHeaders("Connection")
	g.Upgrade(nil, gatetest.ExpectContinue).Want(gatetest.Answered).WantHeaders("Connection")
	for _, major := range []int{2, 3} {
		r := gatetest.BodyRequest("PUT /", "hello", gatetest.ExpectContinue)
		r.ProtoMajor = major
		g.Do(r).Want(gatetest.Missing).WantHeaders("Connection")
	}
}
