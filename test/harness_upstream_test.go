package test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// requestID ties what the upstream saw to the request that a client sent.
const requestID = "X-Test-Request"

// upstream is the service behind the gateway, on HTTP/1.1 and h2c. It records
// each request and echoes its body.
type upstream struct {
	address  string
	seen     sync.Map // request id to *seenRequest
	handlers sync.Map // path to http.HandlerFunc
}

// seenRequest is a request as it reached the upstream.
type seenRequest struct {
	method, target, proto string
	header, trailer       http.Header
}

func newUpstream(t *testing.T) *upstream {
	u := &upstream{}
	service := httptest.NewUnstartedServer(u)
	service.Config.Protocols = new(http.Protocols)
	service.Config.Protocols.SetHTTP1(true)
	service.Config.Protocols.SetUnencryptedHTTP2(true)
	service.Start()
	t.Cleanup(service.Close)
	u.address = service.Listener.Addr().String()
	return u
}

// handle replaces the echo for one exact path.
func (u *upstream) handle(path string, handler http.HandlerFunc) { u.handlers.Store(path, handler) }

func (u *upstream) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	record := func() {
		u.seen.Store(r.Header.Get(requestID), &seenRequest{r.Method, r.RequestURI, r.Proto, r.Header.Clone(), r.Trailer.Clone()})
	}
	record()
	if handler, ok := u.handlers.Load(r.URL.Path); ok {
		handler.(http.HandlerFunc)(w, r)
		return
	}
	body, err := io.ReadAll(r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	record()             // now with the trailers
	_, _ = w.Write(body) // fails only when the client has left
}

// saw returns nil for a request that did not arrive.
func (u *upstream) saw(id string) *seenRequest {
	seen, _ := u.seen.Load(id)
	request, _ := seen.(*seenRequest)
	return request
}
