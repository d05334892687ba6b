package gatetest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"

	"github.com/authgate/authgate/internal/testkit"
)

// Request takes a line such as "GET /x", and headers such as "Name: value".
func Request(line string, headers ...string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, target, nil)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

// Bearer is the header that carries a credential.
func Bearer(credential string) string { return "Authorization: Bearer " + credential }

// Send is Do for a [Request].
func (g *Gate) Send(line string, headers ...string) Outcome { return g.Do(Request(line, headers...)) }

// Get sends a credential to "/".
func (g *Gate) Get(credential string) Outcome { return g.Send("GET /", Bearer(credential)) }

// Do passes a request through the gateway's middleware.
func (g *Gate) Do(r *http.Request) Outcome {
	o := Outcome{ResponseRecorder: httptest.NewRecorder(), T: g.T, Line: r.Method + " " + r.RequestURI}
	g.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if o.Forwarded = r; g.Upstream != nil {
			g.Upstream(w, r)
		}
	})).ServeHTTP(o.ResponseRecorder, r)
	return o
}

// Fields is a JSON body.
type Fields = testkit.Claims

// Peer is a header that [BodyRequest] turns into the client's address.
func Peer(address string) string { return "Peer: " + address }

// BodyRequest is [Request] with a body.
func BodyRequest(line, body string, headers ...string) *http.Request {
	r := Request(line, headers...)
	r.Body, r.ContentLength = io.NopCloser(strings.NewReader(body)), int64(len(body))
	if address := r.Header.Get("Peer"); address != "" {
		r.RemoteAddr = netip.AddrPortFrom(netip.MustParseAddr(address), 4000).String()
	}
	return r
}

// The headers that name a body's type.
const (
	AsJSON = "Content-Type: application/json"
	AsForm = "Content-Type: application/x-www-form-urlencoded"
)

// ExpectContinue is the header of a client that holds its body back.
const ExpectContinue = "Expect: 100-continue"

// ClientAt is the headers of a client, for all that a token can be bound to.
func ClientAt(address, agent, device string) []string {
	return []string{Peer(address), "User-Agent: " + agent, "X-Device-Id: " + device}
}

// MustAdmit expects the decision alone to find a caller.
func (g *Gate) MustAdmit(r *http.Request) {
	d := g.Decide(r)
	if _, source, code := d.Summary(); source == "" || code != "" {
		g.T.Fatal("the request was refused")
	}
}

// Replying is an upstream with one answer.
func Replying(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for name, values := range Request("GET /", headers...).Header {
			w.Header()[name] = values
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body) // a recorder takes all
	}
}
