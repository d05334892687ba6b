// Package adminclient owns the calling side of the admin API: the requests, the
// files that backups and exports become, and the words for each outcome.
package adminclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/cli/terminal"
)

// Client calls the API of a running server. Each of its errors is one sentence
// with the fix, and safe to print.
type Client struct {
	// address is the server's, for errors.
	address string
	// origin starts each URL.
	origin string
	isUnix bool
	http   http.Client
}

// serverError is an error that the admin API itself has sent.
type serverError struct {
	status int
	text   string
}

func (e serverError) Error() string { return e.text }

// impatientConn gives up on a server that falls silent.
type impatientConn struct {
	net.Conn
	patience time.Duration
}

func (c impatientConn) Read(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.patience)) // fails only when Read does
	return c.Conn.Read(p)
}

// Write renews the time of the Read that waits on an idle connection.
func (c impatientConn) Write(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.patience))
	return c.Conn.Write(p)
}

// New returns a client for an address as net.Dial takes it. It gives up on
// a server that is silent for as long as patience.
func New(network, address string, patience time.Duration) *Client {
	c := &Client{address: address, origin: "http://" + address, isUnix: strings.HasPrefix(network, "unix")}
	if c.isUnix {
		c.address, c.origin = network+"/"+address, "http://127.0.0.1"
	}
	dialer := net.Dialer{Timeout: 5 * time.Second}
	c.http.Transport = &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return impatientConn{conn, patience}, nil
		},
	}
	// The admin API never redirects, and a token must not follow another server's word.
	c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return c
}

// Get returns the JSON body of a successful GET.
func (c *Client) Get(uri string) ([]byte, error) {
	var body json.RawMessage
	err := call(context.Background(), c, http.MethodGet, uri, nil, &body)
	return body, err
}

// post sends ask as JSON, and decodes the answer.
func post[Answer, Ask any](ctx context.Context, c *Client, path string, ask Ask) (answer Answer, err error) {
	body, err := json.Marshal(ask)
	if err == nil {
		err = call(ctx, c, http.MethodPost, path, body, &answer)
	}
	return answer, err
}

// ofIssuer is the URI of a path for one issuer's store.
func ofIssuer(path, issuer string) string {
	return path + "?" + url.Values{"issuer": {issuer}}.Encode()
}

// call decodes the body of a successful request into answer.
func call[T any](ctx context.Context, c *Client, method, uri string, body []byte, answer *T) error {
	reply, err := c.open(ctx, method, uri, body, "application/json")
	if err != nil {
		return err
	}
	defer func() { _ = reply.Close() }()
	text, err := io.ReadAll(reply)
	if err != nil {
		return c.brokeOff()
	}
	if json.Unmarshal(text, answer) != nil {
		return c.foreign(http.StatusOK)
	}
	return nil
}

// open returns the body of a successful request, which has the wanted type.
func (c *Client) open(ctx context.Context, method, uri string, body []byte, wanted string) (io.ReadCloser, error) {
	// Without this hook, net/http allows only so many of the server's signs of life.
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(int, textproto.MIMEHeader) error { return nil }})
	request, err := http.NewRequestWithContext(ctx, method, c.origin+uri, bytes.NewReader(body))
	if err != nil {
		return nil, fmt.Errorf("%q is no address to call: give --address as host:port or unix/<path>", c.address)
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if !c.isUnix {
		request.Header.Set("Origin", c.origin) // for enforce_origin
	}
	reply, err := c.http.Do(request)
	if err != nil {
		return nil, c.unreachable(err)
	}
	if reply.StatusCode == http.StatusOK && reply.Header.Get("Content-Type") == wanted && reply.Header.Get(admin.MarkHeader) != "" {
		return reply.Body, nil
	}
	defer func() { _ = reply.Body.Close() }()
	var problem struct{ Error string }
	_ = json.NewDecoder(io.LimitReader(reply.Body, 1<<16)).Decode(&problem) // any other body leaves it empty
	switch {
	case problem.Error != "" && reply.Header.Get(admin.MarkHeader) != "":
		return nil, serverError{reply.StatusCode, terminal.Printable(problem.Error)}
	case reply.StatusCode == http.StatusForbidden && strings.Contains(problem.Error, "not allowed"):
		return nil, fmt.Errorf("the admin API at %s refuses that name (%s): give --address as the admin option's origins have it", terminal.Printable(c.address), terminal.Printable(problem.Error))
	}
	return nil, c.foreign(reply.StatusCode)
}

func (c *Client) unreachable(err error) error {
	dial, ok := errors.AsType[*net.OpError](err)
	switch {
	case !ok || dial.Op != "dial":
		return c.brokeOff()
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("this user may not connect to %s: run the command as the user that runs Caddy", terminal.Printable(c.address))
	}
	return fmt.Errorf("no server answers at %s: start Caddy, or give its admin address with --address", terminal.Printable(c.address))
}

func (c *Client) brokeOff() error {
	return fmt.Errorf("the server at %s did not finish its answer: check its log and that this is its admin address, then try again", terminal.Printable(c.address))
}

func (c *Client) foreign(status int) error {
	return fmt.Errorf("%s is not the admin API of a Caddy with authgate (HTTP %d): give that address with --address", terminal.Printable(c.address), status)
}
