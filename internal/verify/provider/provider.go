// Package provider owns talking to an identity provider: which URLs and
// authorities are trusted, bounded replies, and discovery.
package provider

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/authgate/authgate/internal/base/networks"
	"github.com/authgate/authgate/internal/base/textfile"
)

// Rules say how a provider may be reached.
type Rules struct {
	// CAPEM, if set, holds the only authorities that are trusted.
	CAPEM string
	// AllowHTTP permits plain HTTP beyond loopback.
	AllowHTTP bool
	Purpose
}

// Purpose is what a provider is asked for, in the words that errors need.
type Purpose struct {
	// Field names the URL in a discovery document, and Option in the config.
	Field, Option string
	// Example is such a URL, and Risk is what plain HTTP would allow.
	Example, Risk string
}

// ErrNotURL is the error of text that lacks a scheme or a host.
var ErrNotURL = errors.New("this is not a whole URL")

// ParseURL applies the scheme rule. from is the URL whose reply named this one, or nil.
func (r Rules) ParseURL(text string, from *url.URL) (*url.URL, error) {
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
		return nil, fmt.Errorf("%w: write one like %s", ErrNotURL, r.Example)
	case target.Scheme == "https":
		return target, nil
	case from != nil && from.Scheme == "https":
		return nil, fmt.Errorf("%s is a step down from HTTPS to plain HTTP: correct the provider, or set %s", Display(target), r.Option)
	case !r.AllowHTTP && !networks.IsLoopback(target.Hostname()):
		return nil, fmt.Errorf("%s is plain HTTP, so %s: use https, or add allow_http on a network that you trust", Display(target), r.Risk)
	}
	return target, nil
}

// Display leaves out the parts of a URL that may hold a credential.
func Display(u *url.URL) string {
	return fmt.Sprintf("%.200s", &url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path})
}

// Roots is nil for the system's authorities, and empty with an error.
func (r Rules) Roots() (*x509.CertPool, error) {
	if r.CAPEM == "" {
		return nil, nil
	}
	pool := x509.NewCertPool()
	if certificate, err := x509.ParseCertificate([]byte(r.CAPEM)); err == nil {
		pool.AddCert(certificate)
		return pool, nil
	}
	text, err := textfile.Decode([]byte(r.CAPEM))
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
