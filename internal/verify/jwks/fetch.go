package jwks

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	maxDocumentSize = 1 << 20
	maxHeaderSize   = 64 << 10
	maxRedirects    = 5
)

// provider downloads one issuer's documents.
type provider struct {
	settings  Settings
	timeout   time.Duration
	transport *http.Transport
}

func newProvider(settings Settings, timeout time.Duration) provider {
	roots, _ := settings.roots() // With an error, no authority is trusted.
	return provider{settings, timeout, &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: timeout}).DialContext,
		TLSClientConfig:        &tls.Config{RootCAs: roots},
		TLSHandshakeTimeout:    timeout,
		MaxResponseHeaderBytes: maxHeaderSize,
		// Fetches are minutes apart, and a connection that died meanwhile would stall one.
		DisableKeepAlives: true,
	}}
}

// fetch repeats discovery each time, so that it follows a key set that moves.
func (p provider) fetch(ctx context.Context) (found []keys.Key, skipped []string, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, p.timeout, fmt.Errorf("no whole reply within %s", p.timeout))
	defer cancel()
	target, err := p.settings.firstURL()
	if err == nil && p.settings.URL == "" {
		target, err = p.discover(ctx, target)
	}
	if err != nil {
		return nil, nil, err
	}
	document, target, err := p.get(ctx, target)
	if err == nil {
		found, skipped, err = keys.ParseSet(document)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", display(target), err)
	}
	return found, skipped, nil
}

func (p provider) discover(ctx context.Context, target *url.URL) (keySet *url.URL, err error) {
	document, target, err := p.get(ctx, target)
	if err == nil {
		keySet, err = p.readDiscovery(document, target)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", display(target), err)
	}
	return keySet, nil
}

func (p provider) readDiscovery(document []byte, from *url.URL) (*url.URL, error) {
	var named struct {
		Issuer string `json:"issuer"`
		KeySet string `json:"jwks_uri"`
	}
	text, err := textfile.Decode(document)
	if fault := textfile.CheckJSON(text); fault != nil && text != "" {
		return nil, fmt.Errorf("this is not a discovery document, since it is not valid JSON: %w, or set jwks_url", fault)
	}
	if err != nil || json.Unmarshal([]byte(text), &named) != nil || named.Issuer == "" || named.KeySet == "" {
		return nil, errors.New("this is not a discovery document with issuer and jwks_uri: check issuer, or set jwks_url")
	}
	if named.Issuer != p.settings.Issuer {
		return nil, issuerMismatch(named.Issuer, p.settings.Issuer)
	}
	keySet, err := p.settings.parseURL(named.KeySet, from)
	if err != nil {
		return nil, fmt.Errorf("its jwks_uri: %w", err)
	}
	return keySet, nil
}

func issuerMismatch(named, configured string) error {
	if strings.Contains(named, "{tenantid}") {
		return errors.New("the provider serves many tenants, each with an issuer of its own: write your tenant's issuer, or `issuer *` with jwks_url and `require claim tid <id>...`")
	}
	shown := "that is no URL"
	if parsed, err := url.Parse(named); err == nil {
		shown = display(parsed)
	}
	if strings.TrimSuffix(named, "/") == strings.TrimSuffix(configured, "/") {
		return fmt.Errorf("the provider's issuer differs from the configured one only by a trailing slash: write issuer %s", shown)
	}
	return fmt.Errorf("the provider names another issuer, %s: write issuer as the tokens have it, and set jwks_url if that is not the provider's address", shown)
}

// get also returns the last URL that it asked. It follows redirects itself:
// http.Client would repeat the query in its errors and in a Referer header.
func (p provider) get(ctx context.Context, target *url.URL) ([]byte, *url.URL, error) {
	for range maxRedirects + 1 {
		document, location, err := p.ask(ctx, target)
		if err != nil || location == "" {
			return document, target, err
		}
		next, err := p.settings.parseURL(location, target)
		if err != nil {
			return nil, target, fmt.Errorf("its redirect: %w", err)
		}
		target = next
	}
	return nil, target, fmt.Errorf("more than %d redirects: set jwks_url to the final address", maxRedirects)
}

// ask returns a document, or the location that a redirect names.
func (p provider) ask(ctx context.Context, target *url.URL) (document []byte, location string, err error) {
	request := &http.Request{Method: http.MethodGet, URL: target, Header: http.Header{
		"Accept":     {"application/json, application/jwk-set+json, */*;q=0.1"},
		"User-Agent": {"authgate"},
	}}
	if target.User != nil {
		password, _ := target.User.Password()
		request.SetBasicAuth(target.User.Username(), password)
	}
	response, err := p.transport.RoundTrip(request.WithContext(ctx))
	if errors.As(err, &x509.UnknownAuthorityError{}) {
		return nil, "", fmt.Errorf("%w: name the provider's authority with ca_file", err)
	}
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = response.Body.Close() }()
	if location := response.Header.Get("Location"); location != "" && response.StatusCode/100 == 3 {
		return nil, location, nil
	}
	if response.StatusCode != http.StatusOK {
		return nil, "", fmt.Errorf("the reply has status %d, not 200", response.StatusCode)
	}
	document, err = io.ReadAll(io.LimitReader(response.Body, maxDocumentSize+1))
	if len(document) > maxDocumentSize {
		return nil, "", errors.New("the reply is larger than 1 MiB: check that the URL is right")
	}
	return document, "", err
}
