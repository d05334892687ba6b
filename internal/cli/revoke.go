package cli

import (
	"cmp"
	"errors"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/api/admin"
	"github.com/authgate/authgate/internal/cli/adminclient"
	"github.com/authgate/authgate/internal/cli/terminal"
)

func revokeCommand(caddy Caddy) *cobra.Command {
	var (
		ask       admin.Revocation
		fromStdin bool
	)
	cmd := &cobra.Command{
		Use:   "revoke",
		Short: "Ends a session, all that a user or an app holds, or one token",
		Long: `Ends a session with its children, all that a user has got from one source up
to now, all sessions of an app, or the token on standard input with its session
or its chain of successors. It applies at once and cannot be undone.

A revoked user can sign in again. To end an API key, use "keys remove", or remove
its hash from the config.`,
		Example: `  caddy authgate revoke --session 5f0c6e1d9a7b4c2e8d3f1a0b6c9e7d42
  caddy authgate revoke --user alice --source web
  caddy authgate revoke --app web
  caddy authgate revoke --stdin < token.txt`,
		Args: noArguments,
	}
	cmd.Flags().StringVar(&ask.Session, "session", "", "a session's id, as the sessions command shows it")
	addUserFlags(cmd, &ask.User, &ask.Source)
	cmd.Flags().StringVar(&ask.App, "app", "", "an app's name, even if the config no longer has it")
	cmd.Flags().BoolVar(&fromStdin, "stdin", false, "read a JWT, an opaque token, an access token or a refresh token from standard input")
	return adminCommand(caddy, cmd, usualPatience, func(client *adminclient.Client) (err error) {
		if err := cmp.Or(noEmptyFlags(cmd, "session", "user", "source", "app"), checkUserFlags(ask.User, ask.Source)); err != nil {
			return err
		}
		given := slices.DeleteFunc([]bool{ask.Session != "", ask.User != "", ask.App != "", fromStdin}, func(is bool) bool { return !is })
		if len(given) != 1 {
			return errors.New("say what to revoke with one of --session <id>, --user <id> --source <name>, --app <name>, and --stdin")
		}
		if fromStdin {
			if ask.Token, err = terminal.ReadToken(cmd.InOrStdin()); err != nil {
				return err
			}
		}
		done, err := client.Revoke(cmd.Context(), ask)
		if err != nil {
			return err
		}
		if err := printResult(cmd, done); err != nil || done.Warning == "" {
			return err
		}
		// A script must not take this for a locked door.
		return errors.New(terminal.Printable(done.Warning))
	})
}

func addUserFlags(cmd *cobra.Command, user, source *string) {
	cmd.Flags().StringVar(user, "user", "", "a user's id, as the upstream sees it; needs --source")
	cmd.Flags().StringVar(source, "source", "", "the user's jwt or app; a jwt without a name is called default")
}

func checkUserFlags(user, source string) error {
	switch {
	case (user == "") != (source == ""):
		return errors.New("--user and --source go together: name the user, and the jwt or app that the user comes from")
	case !utf8.ValidString(user):
		// JSON would make another user of it.
		return errors.New("--user is not UTF-8: convert it, or write it percent-encoded as X-Authgate-User has it")
	}
	return nil
}
