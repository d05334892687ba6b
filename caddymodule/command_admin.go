package caddymodule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/adminclient"
)

const addressFlag = "address"

// How long a server may be silent. It copies its store before it sends a backup.
const (
	usualPatience = 15 * time.Second
	bulkPatience  = time.Minute
)

// addAddressFlag gives a command the flag that adminClient reads.
func addAddressFlag(cmd *cobra.Command) {
	cmd.Flags().String(addressFlag, "", "Caddy's admin address, as host:port or unix/<path> (default $CADDY_ADMIN, else localhost:2019)")
}

// adminCommand completes a command that does nothing but call the admin API.
func adminCommand(cmd *cobra.Command, patience time.Duration, run func(*adminclient.Client) error) *cobra.Command {
	addAddressFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		client, err := adminClient(cmd, "", patience)
		if err != nil {
			return err
		}
		return run(client)
	}
	return cmd
}

// storeCommand completes a command that moves one store's records to or from a path.
func storeCommand(cmd *cobra.Command, run func(ctx context.Context, client *adminclient.Client, issuer, path string) error) *cobra.Command {
	issuer := cmd.Flags().String("issuer", "", "the gateway's tokens issuer, if the server has several stores")
	return adminCommand(cmd, bulkPatience, func(client *adminclient.Client) error {
		if err := noEmptyFlags(cmd, "issuer"); err != nil {
			return err
		}
		// Dying of the signal would leave unfinished files behind.
		ctx, release := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
		defer release()
		return run(ctx, client, *issuer, cmd.Flags().Arg(0))
	})
}

func onePath(advice string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New(advice)
		}
		return nil
	}
}

// noEmptyFlags catches a script's unset variable.
func noEmptyFlags(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s is empty: give it a value, or leave it out", name)
		}
	}
	return nil
}

// adminClient finds the server as Caddy's own commands do: by --address, else by
// configured, which is a config's admin address or empty, else by CADDY_ADMIN,
// else at Caddy's default.
func adminClient(cmd *cobra.Command, configured string, patience time.Duration) (*adminclient.Client, error) {
	given, err := cmd.Flags().GetString(addressFlag)
	if err != nil {
		return nil, err
	}
	if err := noEmptyFlags(cmd, addressFlag); err != nil {
		return nil, err
	}
	// Caddy has put CADDY_ADMIN into its default.
	address, err := caddy.ParseNetworkAddress(cmp.Or(given, configured, caddy.DefaultAdminListen))
	switch {
	case err == nil && address.IsUnixNetwork():
		path, _, _ := strings.Cut(address.Host, "|") // permissions may follow
		return adminclient.NewClient(address.Network, path, patience), nil
	case err == nil && strings.HasPrefix(address.Network, "tcp") && address.PortRangeSize() == 1 && address.StartPort != 0:
		return adminclient.NewClient(address.Network, address.JoinHostPort(0), patience), nil
	}
	return nil, errors.New("the admin address is neither host:port nor unix/<path>: correct --address or CADDY_ADMIN, and leave out any http://")
}
