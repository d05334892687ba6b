package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/adminclient"
)

func backupCommand(caddy Caddy) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup <path>",
		Short: "Copies the file store and its keys while the server runs",
		Long: `Saves a consistent copy of a running server's file store at <path>, and the
signing keys that the server generated beside it, such as <path>.es256.key.
The files have mode 0600. It never overwrites one.

The server verifies the copy first. If the store is damaged, nothing is saved;
"caddy authgate export" then saves what can still be read.

To restore, stop the server and copy them to the store's own path.`,
		Example: `  caddy authgate backup /var/backups/authgate-$(date +%F).db`,
		Args:    exactly(1, "name one file to create, as in `caddy authgate backup backup.db`"),
	}
	return storeCommand(caddy, cmd, func(ctx context.Context, client *adminclient.Client, issuer, path string) error {
		saved, err := client.Backup(ctx, issuer, path)
		if err != nil {
			return err
		}
		return printResult(cmd, saved)
	})
}
