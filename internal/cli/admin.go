package cli

import (
	"cmp"
	"context"
	"errors"
	"time"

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
func adminCommand(caddy Caddy, cmd *cobra.Command, patience time.Duration, run func(*adminclient.Client) error) *cobra.Command {
	addAddressFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		client, err := adminClient(caddy, cmd, "", patience)
		if err != nil {
			return err
		}
		return run(client)
	}
	return cmd
}

// storeCommand completes a command that moves one store's records to or from a path.
func storeCommand(caddy Caddy, cmd *cobra.Command, run func(ctx context.Context, client *adminclient.Client, issuer, path string) error) *cobra.Command {
	issuer := cmd.Flags().String("issuer", "", "the gateway's tokens issuer, if the server has several stores")
	return adminCommand(caddy, cmd, bulkPatience, func(client *adminclient.Client) error {
		if err := noEmptyFlags(cmd, "issuer"); err != nil {
			return err
		}
		// Dying of the signal would leave unfinished files behind.
		ctx, release := untilSignal(cmd)
		defer release()
		return run(ctx, client, *issuer, cmd.Flags().Arg(0))
	})
}

// adminClient finds the server as Caddy's own commands do: by --address, else by
// configured, which is a config's admin address or empty, else by CADDY_ADMIN,
// else at Caddy's default.
func adminClient(caddy Caddy, cmd *cobra.Command, configured string, patience time.Duration) (*adminclient.Client, error) {
	if err := noEmptyFlags(cmd, addressFlag); err != nil {
		return nil, err
	}
	network, address, ok := caddy.AdminAddress(cmp.Or(cmd.Flag(addressFlag).Value.String(), configured))
	if !ok {
		return nil, errors.New("the admin address is neither host:port nor unix/<path>: correct --address or CADDY_ADMIN, and leave out any http://")
	}
	return adminclient.New(network, address, patience), nil
}
