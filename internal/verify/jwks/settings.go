package jwks

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	defaultRefresh  = 15 * time.Minute
	defaultMaxStale = 24 * time.Hour
)

// Settings says where keys come from. Equal settings can share one [Remote].
type Settings struct {
	// URL is that of the key set. If it is empty, Issuer's discovery document
	// names it. CAPEM, if set, holds the only authorities that are trusted.
	URL, Issuer, CAPEM string
	// AllowHTTP permits plain HTTP beyond loopback.
	AllowHTTP bool
	// Refresh is the time between fetches, and MaxStale how long keys outlast
	// their last good fetch. Zero means 15 minutes and 24 hours.
	Refresh, MaxStale time.Duration
}

// Check finds what is wrong with the settings without using the network.
func (s Settings) Check() error {
	if s.Refresh < 0 || s.MaxStale < 0 {
		return errors.New("refresh and max_stale cannot be negative: write durations such as 15m and 24h")
	}
	if _, err := s.firstURL(); err != nil {
		return err
	}
	_, err := s.roots()
	return err
}

// trusts reports whether s would have accepted whatever was fetched under other.
func (s Settings) trusts(other Settings) bool {
	return s.URL == other.URL && s.Issuer == other.Issuer && s.CAPEM == other.CAPEM && (s.AllowHTTP || !other.AllowHTTP)
}

func (s Settings) maxStale() time.Duration { return cmp.Or(s.MaxStale, defaultMaxStale) }

// interval is short enough that a healthy provider's keys never go stale.
func (s Settings) interval() time.Duration {
	return min(cmp.Or(s.Refresh, defaultRefresh), s.maxStale()/2)
}

// firstURL is where a fetch starts: the key set or the discovery document.
func (s Settings) firstURL() (*url.URL, error) {
	if s.URL != "" {
		target, err := s.parseURL(s.URL, nil)
		if err != nil {
			return nil, fmt.Errorf("jwks_url: %w", err)
		}
		return target, nil
	}
	switch _, err := s.parseURL(s.Issuer, nil); {
	case errors.Is(err, errNotURL), strings.ContainsAny(s.Issuer, "?#"):
		return nil, errors.New("issuer: keys can be discovered only if the first issuer is a URL without a query, " +
			"such as https://login.example.com/: write that, or add jwks_url, key, key_file or secret")
	case err != nil:
		return nil, fmt.Errorf("issuer: %w", err)
	}
	return s.parseURL(strings.TrimSuffix(s.Issuer, "/")+"/.well-known/openid-configuration", nil)
}

var errNotURL = errors.New("this is not a whole URL: write one like https://login.example.com/jwks.json")

// parseURL applies the scheme rule. from is the URL whose reply named this one, or nil.
func (s Settings) parseURL(text string, from *url.URL) (*url.URL, error) {
	parse := url.Parse
	if from != nil {
		parse = from.Parse
	}
	// The parser's error is dropped because it repeats the password and query.
	target, err := parse(text)
	switch edge := textfile.Edge(text); {
	case err != nil && edge != "":
		return nil, fmt.Errorf("the URL %s: remove that", edge)
	case err != nil, text == "", target.Hostname() == "", target.Scheme != "https" && target.Scheme != "http":
		return nil, errNotURL
	case target.Scheme == "https":
		return target, nil
	case from != nil && from.Scheme == "https":
		return nil, fmt.Errorf("%s is a step down from HTTPS to plain HTTP: correct the provider, or name the keys with jwks_url", display(target))
	case !s.AllowHTTP && !isLoopback(target.Hostname()):
		return nil, fmt.Errorf("%s is plain HTTP, so keys could be replaced on their way: use https, or add allow_http on a network that you trust", display(target))
	}
	return target, nil
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

// display leaves out the parts of a URL that may hold a credential.
func display(u *url.URL) string {
	return fmt.Sprintf("%.200s", &url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path})
}

// roots is nil for the system's authorities, and empty with an error.
func (s Settings) roots() (*x509.CertPool, error) {
	if s.CAPEM == "" {
		return nil, nil
	}
	pool := x509.NewCertPool()
	if certificate, err := x509.ParseCertificate([]byte(s.CAPEM)); err == nil {
		pool.AddCert(certificate)
		return pool, nil
	}
	text, err := textfile.Decode([]byte(s.CAPEM))
	if err != nil {
		return pool, fmt.Errorf("ca_file: %w", err)
	}
	var unindented []byte
	for line := range strings.Lines(text) {
		unindented = append(unindented, strings.TrimLeft(line, " \t")...)
	}
	if !pool.AppendCertsFromPEM(unindented) {
		return pool, errors.New("ca_file: there is no certificate in it: give the authority's certificate as PEM, from BEGIN CERTIFICATE to END CERTIFICATE")
	}
	return pool, nil
}
