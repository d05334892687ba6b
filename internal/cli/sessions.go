package cli

import (
	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/adminclient"
)

func sessionsCommand(caddy Caddy) *cobra.Command {
	var listing adminclient.Listing
	cmd := &cobra.Command{
		Use:   "sessions",
		Short: "Lists the live sessions of a running server",
		Long: `Lists the live sessions of a running server's apps, page by page and in no
useful order. With --json, each line is one object.`,
		Example: `  caddy authgate sessions
  caddy authgate sessions --app web --user alice --json`,
		Args: noArguments,
	}
	cmd.Flags().StringVar(&listing.App, "app", "", "only the sessions of this app")
	cmd.Flags().StringVar(&listing.User, "user", "", "only the sessions of this verified user")
	return adminCommand(caddy, cmd, usualPatience, func(client *adminclient.Client) error {
		if err := noEmptyFlags(cmd, "app", "user"); err != nil {
			return err
		}
		listing.JSON = wantsJSON(cmd)
		return client.ListSessions(cmd.Context(), listing, cmd.OutOrStdout(), cmd.ErrOrStderr())
	})
}
