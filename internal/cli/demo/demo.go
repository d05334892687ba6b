// Package demo owns all of "caddy authgate demo" but the server: throwaway
// credentials, the echo service, the Caddyfile and the requests to try.
package demo

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/authgate/authgate/internal/cli/keygen"
)

const (
	issuer   = "demo"
	audience = "echo"

	// A token with less than rotateBefore left gets a successor. All of these
	// are long, so that the printed lines do the same hours later.
	tokenLifetime    = 48 * time.Hour
	rotateBefore     = 12 * time.Hour
	expiringLifetime = 8 * time.Hour
)

// Backquotes keep the backslashes of a Windows path.
const caddyfile = `{
	admin off
	persist_config off
	grace_period 1s
	storage file_system ` + "`%[1]s`" + `
	log {
		level ERROR
	}
}

http://:%[2]d {
	bind %[3]s
	authgate {
		jwt {
			issuer ` + issuer + `
			audience ` + audience + `
			secret %[4]s
			rotate %[5]s {
				before %[6]s
			}
		}
		api_key %[7]s %[8]s
		store file ` + "`%[9]s`" + `

		route /health public
		route /ingest/*
		route /api/* enforce_jwt
	}
	reverse_proxy %[10]s
}
`

// Stage is a running echo service and what it takes to put a gateway before it.
type Stage struct {
	// Folder is temporary and takes all state.
	Folder    string
	Caddyfile string
	Tour      Tour

	echo *http.Server
}

// New sets the stage for a gateway on listen, a loopback address.
func New(listen string, now time.Time) (*Stage, error) {
	address, err := freeLoopback(listen)
	if err != nil {
		return nil, err
	}
	key, err := keygen.NewAPIKey("pipeline")
	if err != nil {
		return nil, err
	}
	secret := rand.Text() + rand.Text()
	tour, err := newTour("http://"+address.String(), key.Key, secret, now)
	if err != nil {
		return nil, err
	}
	upstream, err := net.Listen("tcp", netip.AddrPortFrom(address.Addr(), 0).String())
	if err != nil {
		return nil, fmt.Errorf("cannot start the echo service: %w", err)
	}
	folder, err := os.MkdirTemp("", "authgate-demo-")
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot make a temporary folder: %w", err), upstream.Close())
	}
	stage := &Stage{
		Folder: folder,
		Caddyfile: fmt.Sprintf(caddyfile, folder, address.Port(), address.Addr(), secret, tokenLifetime, rotateBefore,
			key.Name, key.Hash, filepath.Join(folder, "state.db"), upstream.Addr()),
		Tour: tour,
		echo: &http.Server{Handler: http.HandlerFunc(echo), ReadHeaderTimeout: time.Minute},
	}
	go func() { _ = stage.echo.Serve(upstream) }() // until Close
	return stage, nil
}

// Close stops the echo service and removes the folder.
func (s *Stage) Close() error {
	return errors.Join(s.echo.Close(), os.RemoveAll(s.Folder))
}

// freeLoopback resolves listen and tries it, because Caddy would share a port
// with another Caddy without a word.
func freeLoopback(listen string) (netip.AddrPort, error) {
	host, port, err := net.SplitHostPort(listen)
	if host == "" || host == "localhost" {
		host = "127.0.0.1"
	}
	address, parseErr := netip.ParseAddrPort(net.JoinHostPort(host, port))
	if err != nil || parseErr != nil || !address.Addr().IsLoopback() {
		return netip.AddrPort{}, errors.New("--listen takes a loopback address with a port, such as 127.0.0.1:8080")
	}
	probe, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%w: choose another port with --listen", err)
	}
	free, err := netip.ParseAddrPort(probe.Addr().String())
	return free, errors.Join(err, probe.Close())
}
