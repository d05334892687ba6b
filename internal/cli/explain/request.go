// Package explain owns the work of "caddy authgate explain": the request, its
// way through a server to each gateway, and the report.
package explain

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strings"
	"unicode"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/cli/terminal"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// maxInput is far above the longest credential, so that one which is too long
// gets the gateway's own refusal.
const maxInput = 1 << 20

var httpToken = regexp.MustCompile("^[\\w!#$%&'*+.^`|~-]+$")

// NewRequest makes a request from the command line. Its URL has a scheme and a
// host only if target has. No error repeats an input, which may hold a credential.
func NewRequest(method, target string, headers []string, clientIP string) (*http.Request, error) {
	if !httpToken.MatchString(method) {
		return nil, errors.New("the first argument is the method, as in GET /api/orders")
	}
	target, _, _ = strings.Cut(target, "#") // no client sends a fragment
	parsed, err := url.ParseRequestURI(target)
	if err != nil || !strings.HasPrefix(target, "/") && (parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https") {
		return nil, errors.New("the second argument is a path or an http(s) URL, percent-encoded as a client sends it: /api/orders or https://api.example.com/api/orders")
	}
	if parsed.Path == "" {
		parsed.Path = "/"
	}
	r := &http.Request{
		Method: method, URL: parsed, Host: parsed.Host, RequestURI: parsed.RequestURI(),
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}, Body: http.NoBody,
	}
	for _, line := range headers {
		name, value, found := strings.Cut(line, ":")
		switch value = strings.Trim(value, " \t"); {
		case !found || !httpToken.MatchString(name) || hasControl(value):
			return nil, errors.New("--header takes one line, as in --header 'User-Agent: curl/8'")
		case strings.EqualFold(name, "Host"):
			r.Host = value
		default:
			r.Header.Add(name, value)
		}
	}
	if clientIP != "" {
		address, err := netip.ParseAddr(clientIP)
		if err != nil {
			return nil, errors.New("--client-ip takes an IP address without a port, such as 203.0.113.7")
		}
		r.RemoteAddr = netip.AddrPortFrom(address, 0).String()
	}
	return r, nil
}

func hasControl(text string) bool {
	return strings.ContainsFunc(text, func(c rune) bool { return c != '\t' && c <= unicode.MaxASCII && unicode.IsControl(c) })
}

// ReadCredential returns the one credential or header line in stdin, or nothing
// if that is empty or a terminal.
func ReadCredential(stdin io.Reader) (string, error) {
	if file, ok := stdin.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode()&fs.ModeCharDevice != 0 {
			return "", nil
		}
	}
	input, err := io.ReadAll(io.LimitReader(stdin, maxInput))
	if err != nil {
		return "", fmt.Errorf("cannot read the credential: %w", err)
	}
	text, err := textfile.Decode(input)
	if text = strings.TrimSpace(text); err != nil || len(input) == maxInput || hasControl(text) {
		return "", errors.New("standard input is not one credential: pipe in a single token or key, on one line")
	}
	return text, nil
}

// place is [Server.Place] for a gateway with these "from" lines.
func place(r *http.Request, credential string, from []config.From, name string) error {
	if len(from) == 0 {
		from = []config.From{{Header: "Authorization"}}
	}
	sources := credentials.NewSources(from)
	if header, value := asSent(credential, sources, name); header != "" {
		r.Header.Add(header, value)
		return nil
	}
	credential = terminal.WithoutHeader(credential)
	var known []string
	for _, source := range sources {
		label := source.Name
		if source.Kind == credentials.Basic || source.Kind == credentials.WebSocket {
			label = string(source.Kind)
		}
		if name == "" || strings.EqualFold(label, name) {
			source.Put(r, credential)
			return nil
		}
		known = append(known, label)
	}
	return fmt.Errorf("--from names none of the gateway's from lines: choose from %q", known)
}

// asSent returns the header of input that is a client's own line, or has a scheme
// other than Bearer. That is judged as it stands.
func asSent(input string, sources credentials.Sources, name string) (header, value string) {
	lineName, lineValue, _ := strings.Cut(input, ":")
	for _, s := range sources {
		chosen := name == "" || s.Kind == credentials.Header && strings.EqualFold(s.Name, name)
		switch {
		case !chosen || s.Kind != credentials.Header && s.Kind != credentials.Basic:
		case strings.EqualFold(s.Name, lineName):
			return s.Name, strings.TrimSpace(lineValue)
		case header == "":
			header = s.Name
		}
	}
	if value = terminal.WithoutHeader(input); credentials.SchemeOf(value) == "" {
		return "", ""
	}
	if strings.EqualFold(lineName, "Authorization") && name == "" {
		header = ""
	}
	return cmp.Or(header, "Authorization"), value
}
