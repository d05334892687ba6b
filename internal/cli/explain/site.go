package explain

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/authgate/authgate/internal/cli/terminal"
)

// Site is one address under which a config has a gateway.
type Site struct {
	// Server is the name of the Caddy server, and Block tells its site blocks apart.
	Server string
	Block  int

	Scheme string
	// Host may be empty or have wildcards. Bind is the listener's host.
	Host, Bind string
	// Port is zero on a socket.
	Port int
	// Standard is set if the port stands for the scheme's usual one.
	Standard bool
}

// authority is a host and port by which a client reaches the site.
func (s Site) authority() string {
	host := strings.ReplaceAll(cmp.Or(s.Host, s.Bind, "localhost"), "*", "any")
	address := net.JoinHostPort(host, strconv.Itoa(s.Port))
	if s.Standard || s.Port == 0 {
		return address[:strings.LastIndexByte(address, ':')]
	}
	return address
}

// Address names the site as a Caddyfile would.
func (s Site) Address() string {
	host := cmp.Or(s.Host, s.Bind)
	if s.Port == 0 || s.Standard && host != "" {
		return s.Scheme + "://" + host
	}
	return s.Scheme + "://" + net.JoinHostPort(host, strconv.Itoa(s.Port))
}

// Aim picks the server for r, and makes r look as that would receive it.
func Aim(r *http.Request, sites []Site) (server string, err error) {
	if len(sites) == 0 {
		return "", errors.New("the config has no authgate: name another with --config")
	}
	fitting := slices.Clone(sites)
	if r.URL.Host != "" {
		fitting = slices.DeleteFunc(fitting, func(s Site) bool {
			if port := r.URL.Port(); port != "" {
				return port != strconv.Itoa(s.Port)
			}
			return s.Port != 0 && (!s.Standard || s.Scheme != r.URL.Scheme)
		})
	}
	// Within a server, Caddy's matchers go by the host. Here it only tells servers apart.
	host, _, splitErr := net.SplitHostPort(r.Host)
	if splitErr != nil {
		host = r.Host
	}
	named := slices.DeleteFunc(slices.Clone(fitting), func(s Site) bool { return host == "" || !strings.EqualFold(s.Host, host) && s.Bind != host })
	if len(named) > 0 {
		fitting = named
	}
	switch {
	case len(fitting) == 0:
		return "", fmt.Errorf("no gateway listens on that URL's port: begin it with one of %s", list(sites))
	case slices.ContainsFunc(fitting, func(s Site) bool { return s.Server != fitting[0].Server || host == "" && s.Block != fitting[0].Block }):
		return "", fmt.Errorf("the config has several sites with a gateway: give a full URL that begins with one of %s", list(fitting))
	}
	chosen := fitting[0]
	r.Host = cmp.Or(r.Host, chosen.authority())
	if cmp.Or(r.URL.Scheme, chosen.Scheme) == "https" {
		r.TLS = &tls.ConnectionState{HandshakeComplete: true}
	}
	r.URL.Scheme, r.URL.Host, r.URL.User = "", "", nil
	return chosen.Server, nil
}

func list(sites []Site) string {
	var urls []string
	for _, site := range sites {
		urls = append(urls, site.Scheme+"://"+site.authority())
	}
	slices.Sort(urls)
	return terminal.Printable(strings.Join(slices.Compact(urls), ", "))
}

// describe names a request that has been aimed.
func describe(r *http.Request) string {
	scheme := "http"
	if r.TLS != nil {
		scheme = "https"
	}
	path, _, _ := strings.Cut(r.RequestURI, "?")
	return r.Method + " " + scheme + "://" + r.Host + path
}
