package protect

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
)

// DefaultListen is every interface.
const DefaultListen = ":8080"

// address is where the gateway listens. Without an ip, that is everywhere.
type address struct {
	ip   netip.Addr
	port uint16
}

func parseListen(text string) (a address, err error) {
	host, port, err := net.SplitHostPort(text)
	if err == nil {
		a.port, err = parsePort(port)
	}
	if err == nil && host != "" {
		a.ip, err = parseHost(host)
	}
	if err != nil || a.ip.Zone() != "" {
		return address{}, errors.New("--listen takes :8080 or an IP address with a port, such as 127.0.0.1:8080; for HTTPS, write a domain in the Caddyfile from --print")
	}
	return a, nil
}

func parseHost(host string) (netip.Addr, error) {
	if host == "localhost" {
		host = "127.0.0.1"
	}
	return netip.ParseAddr(host)
}

func parsePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err == nil && port == 0 {
		err = strconv.ErrRange
	}
	return uint16(port), err
}

func (a address) everywhere() bool { return !a.ip.IsValid() || a.ip.IsUnspecified() }

func (a address) String() string {
	if !a.ip.IsValid() {
		return fmt.Sprintf(":%d", a.port)
	}
	return netip.AddrPortFrom(a.ip, a.port).String()
}

// url is where a client on this machine finds the gateway.
func (a address) url() string {
	if a.everywhere() {
		return fmt.Sprintf("http://localhost:%d", a.port)
	}
	return "http://" + a.String()
}

// The forms leave out what reverse_proxy would read as a matcher: /…, @… and *.
var (
	networkUpstream = regexp.MustCompile(`^(?:(https?|h2c)://)?(?:(\w[\w.-]*)|\[([0-9A-Fa-f:.]+)\])?(?::(\d+))?$`)
	socketUpstream  = regexp.MustCompile(`^unix(\+h2c)?/.`)
)

func checkUpstream(text string, listen address) error {
	if socketUpstream.MatchString(text) {
		return nil
	}
	errForm := errors.New("--to takes a host with a port, a URL without a path, or a socket: localhost:4000, https://api.internal or unix//run/api.sock")
	parts := networkUpstream.FindStringSubmatch(text)
	if parts == nil {
		return errForm
	}
	scheme, host := parts[1], parts[2]+parts[3]
	if parts[4] == "" && scheme != "" && host != "" {
		return nil
	}
	port, err := parsePort(parts[4])
	if err != nil {
		return errForm
	}
	if host == "" {
		host = "localhost"
	}
	if ip, err := parseHost(host); err == nil && port == listen.port && (ip == listen.ip || ip.IsLoopback() && listen.everywhere()) {
		return errors.New("--to is the gateway's own address: choose another port with --listen")
	}
	return nil
}

// CheckPort tries the address, because Caddy would share a port with another
// Caddy without a word.
func (p *Plan) CheckPort() error {
	probe, err := net.Listen("tcp", p.listen.String())
	if err != nil {
		return fmt.Errorf("%w: choose another port with --listen", err)
	}
	return probe.Close()
}
