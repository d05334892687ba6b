package cli

import (
	"net/http"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/policy/site"
)

// Caddy is what the commands need of the program that they are part of.
type Caddy interface {
	// AdminAddress turns an admin address, or Caddy's default for an empty one,
	// into what net.Dial takes. ok is false unless it is one port or a socket.
	AdminAddress(listen string) (network, address string, ok bool)
	// Read reads a config file, and starts nothing.
	Read(path, adapter string) (*Config, error)

	// CheckGateway returns why a gateway with these settings would not load.
	CheckGateway(settings *config.Gateway) error
	// CheckCaddyfile returns why a Caddyfile cannot be adapted.
	CheckCaddyfile(text string) error

	// Start runs a Caddyfile in this process, until Stop.
	Start(caddyfile string) error
	Stop() error
	// TrapSignals makes a signal let requests finish and then end the process,
	// as under "caddy run".
	TrapSignals()
	// Log is the program's own log.
	Log() *zap.Logger
}

// Config is one of Caddy's configs, read and not running.
type Config struct {
	// Sites are all sites, surveyed.
	Sites []*site.Site
	// Faults are what Caddy would not load.
	Faults []error

	// Addresses are those that lead to a gateway. Each names one of Servers.
	Addresses []explain.Site
	Servers   map[string]explain.Server
	// Explain is authz.Explain for one of the config's gateways.
	Explain func(g *site.Gateway, r *http.Request, log *zap.Logger, adminGet func(uri string) ([]byte, error)) (*explain.Verdict, error)

	// AdminListen is empty if the config leaves the admin address to Caddy.
	AdminListen string
	AdminOff    bool
}
