package test

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"
)

// client sends requests to one site of a server. It is safe for parallel use.
type client struct {
	address  string
	host     string
	protocol protocol
	http     *http.Client
	upstream *upstream
	logs     *logs
}

// request is a GET unless it says otherwise.
type request struct {
	method, path string
	// bearer is sent in Authorization, unless it is empty.
	bearer string
	header http.Header
	body   string
	// streamed sends the body without its length.
	streamed bool
}

func newClient(t *testing.T, address string, u *upstream, l *logs) client {
	return client{address: address, host: address, protocol: overHTTP1, http: newHTTPClient(t, nil), upstream: u, logs: l}
}

func newHTTPClient(t *testing.T, protocols *http.Protocols) *http.Client {
	transport := &http.Transport{Protocols: protocols, DisableCompression: true, MaxIdleConnsPerHost: 64}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{
		Transport:     transport,
		Timeout:       patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// at returns a client of the named site. The name is only ever sent as Host.
func (c client) at(name string) client {
	c.host = name
	return c
}

// overHTTP2 returns a client that speaks h2c.
func (c client) overHTTP2(t *testing.T) client {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	c.http = newHTTPClient(t, &protocols)
	return c
}

func (c client) url(path string) string {
	if c.protocol == overHTTP1 {
		return "http://" + c.address + path
	}
	return "https://" + c.address + path
}

func (c client) get(t *testing.T, path, bearer string) reply {
	t.Helper()
	return c.do(t, request{path: path, bearer: bearer})
}

func (c client) do(t *testing.T, r request) reply {
	t.Helper()
	got, err := c.try(r)
	must(t, err)
	return got
}

// together sends n copies of a request at once.
func (c client) together(t *testing.T, n int, r request) []reply {
	t.Helper()
	replies, errs := make([]reply, n), make([]error, n)
	var group sync.WaitGroup
	begin := make(chan struct{})
	for i := range n {
		group.Go(func() {
			<-begin
			replies[i], errs[i] = c.try(r)
		})
	}
	close(begin)
	group.Wait()
	must(t, cmp.Or(errs...))
	return replies
}

// try is do for goroutines, and for servers that may be down.
func (c client) try(r request) (reply, error) {
	out, err := c.build(r, strings.NewReader(r.body))
	if err != nil {
		return reply{}, err
	}
	if r.streamed {
		out.ContentLength = -1
	}
	return c.send(out.Method+" "+r.path, out)
}

func (c client) send(summary string, out *http.Request) (reply, error) {
	response, err := c.http.Do(out)
	if err != nil {
		return reply{}, err
	}
	defer func() { _ = response.Body.Close() }()
	return c.read(summary, out.Header.Get(requestID), response)
}

// build is for tests that stream a body, and so use c.http themselves.
func (c client) build(r request, body io.Reader) (*http.Request, error) {
	out, err := http.NewRequest(r.method, c.url(r.path), body)
	if err != nil {
		return nil, err
	}
	out.Host = c.host
	if r.header != nil {
		out.Header = r.header.Clone()
	}
	if r.bearer != "" {
		out.Header.Set("Authorization", "Bearer "+r.bearer)
	}
	out.Header.Set(requestID, rand.Text())
	c.logs.forbid(out.Header.Values("Authorization")...)
	return out, nil
}

// raw sends what an HTTP client would tidy up. The head is "<method> <target>",
// then any header lines; line ends in head and body become CRLF.
func (c client) raw(t *testing.T, head, body string) reply {
	t.Helper()
	lines := strings.Split(strings.TrimRight(head, "\n"), "\n")
	if c.protocol != overHTTP1 {
		return c.rawInFrames(t, lines, body)
	}
	for _, line := range lines {
		if name, value, _ := strings.Cut(line, ":"); strings.EqualFold(name, "Authorization") {
			c.logs.forbid(value)
		}
	}
	id, summary := rand.Text(), lines[0]
	lines[0] += " HTTP/1.1"
	lines = append(lines, "Host: "+c.host, requestID+": "+id, "", strings.ReplaceAll(body, "\n", "\r\n"))

	conn, err := net.DialTimeout("tcp", c.address, patience)
	must(t, err)
	defer func() { _ = conn.Close() }()
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, strings.Join(lines, "\r\n"))
	must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: strings.Fields(summary)[0]})
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	got, err := c.read(summary, id, response)
	must(t, err)
	return got
}

func (c client) read(summary, id string, response *http.Response) (reply, error) {
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return reply{}, fmt.Errorf("%s: %w", summary, err)
	}
	c.logs.forbid(response.Header.Values("Authorization")...)
	return reply{
		request: summary, status: response.StatusCode, proto: response.Proto,
		header: response.Header, trailer: response.Trailer, body: string(body), seen: c.upstream.saw(id),
	}, nil
}
