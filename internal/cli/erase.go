package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/cli/adminclient"
	"github.com/authgate/authgate/internal/cli/terminal"
)

func eraseCommand(caddy Caddy) *cobra.Command {
	var ask admin.Erasure
	cmd := &cobra.Command{
		Use:   "erase",
		Short: "Revokes a user and removes what is stored about them",
		Long: `Revokes a user of one source, and removes their sessions and their record of
connect, with its email. The revocation that stays holds only a digest of the id.
A connect user can be named by human_id or by client_user_id.

With --record it removes one damaged record, which an error or the log has named.`,
		Example: `  caddy authgate erase --user alice --source web`,
		Args:    noArguments,
	}
	addUserFlags(cmd, &ask.User, &ask.Source)
	cmd.Flags().StringVar(&ask.Record, "record", "", "the `key` of a damaged record")
	return adminCommand(caddy, cmd, bulkPatience, func(client *adminclient.Client) error {
		if err := cmp.Or(noEmptyFlags(cmd, "user", "source", "record"), checkUserFlags(ask.User, ask.Source)); err != nil {
			return err
		}
		if (ask.User == "") == (ask.Record == "") {
			return errors.New("say what to erase with --user <id> --source <name>, or with --record <key>")
		}
		done, err := client.Erase(cmd.Context(), ask)
		if err != nil {
			return err
		}
		adminclient.ReportDamage(cmd.ErrOrStderr(), done.Damaged)
		switch err := printResult(cmd, done); {
		case err != nil:
			return err
		case len(done.Damaged) > 0:
			return errors.New("what was skipped may still hold the user: remove the damage, and run this again")
		case done.Warning != "":
			return errors.New(terminal.Printable(done.Warning))
		}
		return nil
	})
}
