package caddymodule

import (
	"cmp"
	"errors"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/admin"
)

const addressFlag = "address"

// addAddressFlag gives a command the flag that adminClient reads.
func addAddressFlag(cmd *cobra.Command) {
	cmd.Flags().String(addressFlag, "", "Caddy's admin address, as host:port or unix/<path> (default $CADDY_ADMIN, else localhost:2019)")
}

// adminClient finds the server as Caddy's own commands do: by --address, else by
// configured, which is a config's admin address or empty, else by CADDY_ADMIN,
// else at Caddy's default.
func adminClient(cmd *cobra.Command, configured string) (*admin.Client, error) {
	given, err := cmd.Flags().GetString(addressFlag)
	if err != nil {
		return nil, err
	}
	// An unset variable in a script must not send the command to another server.
	if given == "" && cmd.Flags().Changed(addressFlag) {
		return nil, errors.New("--address is empty: give host:port or unix/<path>, or leave the flag out")
	}
	// Caddy has put CADDY_ADMIN into its default.
	address, err := caddy.ParseNetworkAddress(cmp.Or(given, configured, caddy.DefaultAdminListen))
	switch {
	case err == nil && address.IsUnixNetwork():
		path, _, _ := strings.Cut(address.Host, "|") // permissions may follow
		return admin.NewClient(address.Network, path), nil
	case err == nil && strings.HasPrefix(address.Network, "tcp") && address.PortRangeSize() == 1 && address.StartPort != 0:
		return admin.NewClient(address.Network, address.JoinHostPort(0)), nil
	}
	return nil, errors.New("the admin address is neither host:port nor unix/<path>: correct --address or CADDY_ADMIN, and leave out any http://")
}
