package caddymodule

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/admin"
)

func backupCommand() *cobra.Command {
	var issuer string
	cmd := &cobra.Command{
		Use:   "backup <path>",
		Short: "Copies the file store and its keys while the server runs",
		Long: `Saves a consistent copy of a running server's file store at <path>, and the
signing keys that the server generated beside it, such as <path>.es256.key.
The files have mode 0600. It never overwrites one.

To restore, stop the server and copy them to the store's own path.`,
		Example: `  caddy authgate backup /var/backups/authgate-$(date +%F).db`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one file to create, as in `caddy authgate backup backup.db`")
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&issuer, "issuer", "", "the gateway's tokens issuer, if the server has several stores")
	return adminCommand(cmd, backupPatience, func(client *admin.Client) error {
		if err := noEmptyFlags(cmd, "issuer"); err != nil {
			return err
		}
		// Dying of the signal would leave the unfinished files behind.
		ctx, release := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
		defer release()
		saved, err := client.Backup(ctx, issuer, cmd.Flags().Arg(0))
		if err != nil {
			return err
		}
		return printResult(cmd, saved)
	})
}
