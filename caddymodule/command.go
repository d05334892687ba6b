package caddymodule

import (
	"cmp"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/cli"
)

func init() {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:      "authgate",
		Short:     "Commands of the authgate authentication gateway",
		CobraFunc: func(cmd *cobra.Command) { cli.Mount(cmd, program{}) },
	})
}

// program is this Caddy, as the commands need it.
type program struct{}

func (program) AdminAddress(listen string) (network, address string, ok bool) {
	// Caddy has put CADDY_ADMIN into its default.
	parsed, err := caddy.ParseNetworkAddress(cmp.Or(listen, caddy.DefaultAdminListen))
	switch {
	case err == nil && parsed.IsUnixNetwork():
		path, _, _ := strings.Cut(parsed.Host, "|") // permissions may follow
		return parsed.Network, path, true
	case err == nil && strings.HasPrefix(parsed.Network, "tcp") && parsed.PortRangeSize() == 1 && parsed.StartPort != 0:
		return parsed.Network, parsed.JoinHostPort(0), true
	}
	return "", "", false
}

func (program) Read(path, adapter string) (*cli.Config, error) {
	c, l, err := readLayout(path, adapter)
	if err != nil {
		return nil, err
	}
	return &cli.Config{
		Sites:       l.sites,
		Faults:      l.faults,
		Addresses:   c.addresses(l),
		Servers:     c.servers(l),
		Explain:     l.explain,
		AdminListen: caddy.NewReplacer().ReplaceKnown(c.Admin.Listen, ""),
		AdminOff:    c.Admin.Disabled,
	}, nil
}

func (program) CheckGateway(settings *config.Gateway) error {
	_, err := authz.New(settings, authz.Options{})
	return err
}

func (program) CheckCaddyfile(text string) error {
	_, err := adapt(text)
	return err
}

func (program) Start(caddyfile string) error {
	adapted, err := adapt(caddyfile)
	if err != nil {
		return err
	}
	return caddy.Load(adapted, true)
}

func (program) Stop() error { return caddy.Stop() }

func (program) TrapSignals() { caddy.TrapSignals() }

func (program) Log() *zap.Logger { return caddy.Log() }

func adapt(caddyfile string) ([]byte, error) {
	adapted, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(caddyfile), nil)
	return adapted, err
}
