package harness

import (
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// RequestID ties what the upstream saw to the request that a client sent.
const RequestID = "X-Test-Request"

// Upstream is the service behind the gateway, on HTTP/1.1 and h2c. It records
// each request and echoes its body.
type Upstream struct {
	Address  string
	seen     sync.Map // request id to *SeenRequest
	handlers sync.Map // path to http.HandlerFunc
}

// SeenRequest is a request as it reached the upstream.
type SeenRequest struct {
	method, Target, proto string
	Header, Trailer       http.Header
}

func newUpstream(t *testing.T) *Upstream {
	u := &Upstream{}
	service := httptest.NewUnstartedServer(u)
	service.Config.Protocols = new(http.Protocols)
	service.Config.Protocols.SetHTTP1(true)
	service.Config.Protocols.SetUnencryptedHTTP2(true)
	service.Start()
	t.Cleanup(service.Close)
	u.Address = service.Listener.Addr().String()
	return u
}

// Handle replaces the echo for one exact path.
func (u *Upstream) Handle(path string, handler http.HandlerFunc) { u.handlers.Store(path, handler) }

func (u *Upstream) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	record := func() {
		u.seen.Store(r.Header.Get(RequestID), &SeenRequest{r.Method, r.RequestURI, r.Proto, r.Header.Clone(), r.Trailer.Clone()})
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

// Saw returns nil for a request that did not arrive.
func (u *Upstream) Saw(id string) *SeenRequest {
	seen, _ := u.seen.Load(id)
	request, _ := seen.(*SeenRequest)
	return request
}
