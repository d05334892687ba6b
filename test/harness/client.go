package harness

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

// Client sends requests to one site of a server. It is safe for parallel use.
type Client struct {
	Address  string
	Host     string
	protocol Protocol
	HTTP     *http.Client
	Upstream *Upstream
	Logs     *Logs
}

// Request is a GET unless it says otherwise.
type Request struct {
	Method, Path string
	// Bearer is sent in Authorization, unless it is empty.
	Bearer string
	Header http.Header
	Body   string
	// Streamed sends the body without its length.
	Streamed bool
}

func newClient(t *testing.T, address string, u *Upstream, l *Logs) Client {
	return Client{Address: address, Host: address, protocol: HTTP1, HTTP: NewHTTPClient(t, nil), Upstream: u, Logs: l}
}

// NewHTTPClient returns a client that follows no redirect and decompresses nothing.
func NewHTTPClient(t *testing.T, protocols *http.Protocols) *http.Client {
	transport := &http.Transport{Protocols: protocols, DisableCompression: true, MaxIdleConnsPerHost: 64}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{
		Transport:     transport,
		Timeout:       Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// At returns a client of the named site. The name is only ever sent as Host.
func (c Client) At(name string) Client {
	c.Host = name
	return c
}

// OverHTTP2 returns a client that speaks h2c.
func (c Client) OverHTTP2(t *testing.T) Client {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	c.HTTP = NewHTTPClient(t, &protocols)
	return c
}

// URL returns the server's URL for a path.
func (c Client) URL(path string) string {
	if c.protocol == HTTP1 {
		return "http://" + c.Address + path
	}
	return "https://" + c.Address + path
}

// Get sends a credential to a path.
func (c Client) Get(t *testing.T, path, bearer string) Reply {
	t.Helper()
	return c.Do(t, Request{Path: path, Bearer: bearer})
}

// Do sends a request and reads the whole reply.
func (c Client) Do(t *testing.T, r Request) Reply {
	t.Helper()
	got, err := c.Try(r)
	Must(t, err)
	return got
}

// Together sends n copies of a request at once.
func (c Client) Together(t *testing.T, n int, r Request) []Reply {
	t.Helper()
	replies, errs := make([]Reply, n), make([]error, n)
	var group sync.WaitGroup
	begin := make(chan struct{})
	for i := range n {
		group.Go(func() {
			<-begin
			replies[i], errs[i] = c.Try(r)
		})
	}
	close(begin)
	group.Wait()
	Must(t, cmp.Or(errs...))
	return replies
}

// Try is Do for goroutines, and for servers that may be down.
func (c Client) Try(r Request) (Reply, error) {
	out, err := c.Build(r, strings.NewReader(r.Body))
	if err != nil {
		return Reply{}, err
	}
	if r.Streamed {
		out.ContentLength = -1
	}
	return c.Send(out.Method+" "+r.Path, out)
}

// Send sends what Build made. The summary names the request in failures.
func (c Client) Send(summary string, out *http.Request) (Reply, error) {
	response, err := c.HTTP.Do(out)
	if err != nil {
		return Reply{}, err
	}
	defer func() { _ = response.Body.Close() }()
	return c.Read(summary, out.Header.Get(RequestID), response)
}

// Build is for tests that stream a body, and so use c.HTTP themselves.
func (c Client) Build(r Request, body io.Reader) (*http.Request, error) {
	out, err := http.NewRequest(r.Method, c.URL(r.Path), body)
	if err != nil {
		return nil, err
	}
	out.Host = c.Host
	if r.Header != nil {
		out.Header = r.Header.Clone()
	}
	if r.Bearer != "" {
		out.Header.Set("Authorization", "Bearer "+r.Bearer)
	}
	out.Header.Set(RequestID, rand.Text())
	c.Logs.Forbid(out.Header.Values("Authorization")...)
	return out, nil
}

// Raw sends what an HTTP client would tidy up. The head is "<method> <target>",
// then any header lines; line ends in head and body become CRLF.
func (c Client) Raw(t *testing.T, head, body string) Reply {
	t.Helper()
	lines := strings.Split(strings.TrimRight(head, "\n"), "\n")
	if c.protocol != HTTP1 {
		return c.rawInFrames(t, lines, body)
	}
	for _, line := range lines {
		if name, value, _ := strings.Cut(line, ":"); strings.EqualFold(name, "Authorization") {
			c.Logs.Forbid(value)
		}
	}
	id, summary := rand.Text(), lines[0]
	lines[0] += " HTTP/1.1"
	lines = append(lines, "Host: "+c.Host, RequestID+": "+id, "", strings.ReplaceAll(body, "\n", "\r\n"))

	conn, err := net.DialTimeout("tcp", c.Address, Patience)
	Must(t, err)
	defer func() { _ = conn.Close() }()
	Must(t, conn.SetDeadline(time.Now().Add(Patience)))
	_, err = io.WriteString(conn, strings.Join(lines, "\r\n"))
	Must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: strings.Fields(summary)[0]})
	Must(t, err)
	defer func() { _ = response.Body.Close() }()
	got, err := c.Read(summary, id, response)
	Must(t, err)
	return got
}

// Read reads a response to the request with this [RequestID].
func (c Client) Read(summary, id string, response *http.Response) (Reply, error) {
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return Reply{}, fmt.Errorf("%s: %w", summary, err)
	}
	c.Logs.Forbid(response.Header.Values("Authorization")...)
	return Reply{
		request: summary, Status: response.StatusCode, Proto: response.Proto,
		Header: response.Header, Trailer: response.Trailer, Body: string(body), Seen: c.Upstream.Saw(id),
	}, nil
}

// RepeatUntil polls until a request gets this status.
func (c Client) RepeatUntil(t *testing.T, r Request, status int) (got Reply) {
	t.Helper()
	Eventually(t, fmt.Sprint(status, " for ", r.Path), func() bool {
		got = c.Do(t, r)
		return got.Status == status
	})
	return got
}

// AwaitStatus polls until a credential gets this status.
func (c Client) AwaitStatus(t *testing.T, bearer string, status int) (got Reply) {
	t.Helper()
	Eventually(t, fmt.Sprintf("status %d", status), func() bool {
		got = c.Get(t, "/", bearer)
		return got.Status == status
	})
	return got
}
