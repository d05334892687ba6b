package provider

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"
)

const (
	maxDocumentSize = 1 << 20
	maxHeaderSize   = 64 << 10
	maxRedirects    = 5
)

// Client calls one provider.
type Client struct {
	rules     Rules
	transport *http.Transport
}

// NewClient keeps up to idle connections between calls. timeout is for making one.
func NewClient(rules Rules, timeout time.Duration, idle int) Client {
	roots, _ := rules.Roots() // With an error, no authority is trusted.
	return Client{rules, &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: timeout}).DialContext,
		TLSClientConfig:        &tls.Config{RootCAs: roots},
		TLSHandshakeTimeout:    timeout,
		MaxResponseHeaderBytes: maxHeaderSize,
		DisableKeepAlives:      idle == 0,
		MaxIdleConnsPerHost:    idle,
		IdleConnTimeout:        time.Minute,
	}}
}

// Close also ends a dial in progress.
func (c Client) Close() { c.transport.CloseIdleConnections() }

// Send follows no redirect. Its errors do not repeat the URL.
func (c Client) Send(request *http.Request) (*http.Response, error) {
	request.Header.Set("User-Agent", "authgate")
	response, err := c.transport.RoundTrip(request)
	if errors.As(err, &x509.UnknownAuthorityError{}) {
		return nil, fmt.Errorf("%w: name the provider's authority with ca_file", err)
	}
	return response, err
}

// Get also returns the last URL that it asked. It follows redirects itself:
// http.Client would repeat the query in its errors and in a Referer header.
func (c Client) Get(ctx context.Context, target *url.URL) ([]byte, *url.URL, error) {
	for range maxRedirects + 1 {
		document, location, err := c.getOnce(ctx, target)
		if err != nil || location == "" {
			return document, target, err
		}
		next, err := c.rules.ParseURL(location, target)
		if err != nil {
			return nil, target, fmt.Errorf("its redirect: %w", err)
		}
		target = next
	}
	return nil, target, fmt.Errorf("more than %d redirects: set %s to the final address", maxRedirects, c.rules.Option)
}

// StatusError is the error of a reply that is no answer.
func StatusError(status int) error { return fmt.Errorf("the reply has status %d, not 200", status) }

// getOnce returns a document, or the location that a redirect names.
func (c Client) getOnce(ctx context.Context, target *url.URL) (document []byte, location string, err error) {
	request := &http.Request{Method: http.MethodGet, URL: target, Header: http.Header{"Accept": {"application/json, application/jwk-set+json, */*;q=0.1"}}}
	if target.User != nil {
		password, _ := target.User.Password()
		request.SetBasicAuth(target.User.Username(), password)
	}
	response, err := c.Send(request.WithContext(ctx))
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = response.Body.Close() }()
	if location := response.Header.Get("Location"); location != "" && response.StatusCode/100 == 3 {
		return nil, location, nil
	}
	if response.StatusCode != http.StatusOK {
		return nil, "", StatusError(response.StatusCode)
	}
	document, err = io.ReadAll(io.LimitReader(response.Body, maxDocumentSize+1))
	if len(document) > maxDocumentSize {
		return nil, "", errors.New("the reply is larger than 1 MiB: check that the URL is right")
	}
	return document, "", err
}
