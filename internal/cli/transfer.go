package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/authgate/authgate/internal/cli/adminclient"
)

func exportCommand(caddy Caddy) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export <path>",
		Short: "Saves every record of a running server's store, a file or Redis",
		Long: `Saves every record with its expiry, for "caddy authgate import" to add to any
other store. The file has mode 0600, and no signing key. It never overwrites one.`,
		Example: `  caddy authgate export /var/backups/authgate-$(date +%F).jsonl`,
		Args:    exactly(1, "name one file to create, as in `caddy authgate export state.jsonl`"),
	}
	return storeCommand(caddy, cmd, func(ctx context.Context, client *adminclient.Client, issuer, path string) error {
		saved, err := client.Export(ctx, issuer, path, showProgress)
		if showStatus(""); err != nil {
			return err
		}
		adminclient.ReportDamage(cmd.ErrOrStderr(), saved.Damaged)
		if err := printResult(cmd, saved); err != nil || len(saved.Damaged) == 0 {
			return err
		}
		return errors.New("the store is damaged, so the export lacks what was skipped: it can be imported, but is no whole backup")
	})
}

func importCommand(caddy Caddy) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import <path>",
		Short: "Adds an export to a running server's store, a file or Redis",
		Long: `Checks that an export is whole, and adds its records to the store. It never
undoes a revocation or a renewal, so it can be repeated.`,
		Example: `  caddy authgate import state.jsonl`,
		Args:    exactly(1, "name one export, as in `caddy authgate import state.jsonl`"),
	}
	return storeCommand(caddy, cmd, func(ctx context.Context, client *adminclient.Client, issuer, path string) error {
		done, err := client.Import(ctx, issuer, path, showProgress)
		if showStatus(""); err != nil {
			return err
		}
		return printResult(cmd, done)
	})
}

func showProgress(verb string, done, total int) {
	if total == 0 {
		showStatus(fmt.Sprintf("%s %d records", verb, done))
	} else {
		showStatus(fmt.Sprintf("%s %d of %d records", verb, done, total))
	}
}

// showStatus keeps one line of standard error up to date, if that is a terminal.
func showStatus(text string) {
	if term.IsTerminal(int(os.Stderr.Fd())) {
		_, _ = fmt.Fprintf(os.Stderr, "\r%-50s\r", text)
	}
}
