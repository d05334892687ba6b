package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/check"
)

func checkCommand(caddy Caddy) *cobra.Command {
	var config, adapter string
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Shows who can reach what, and finds ways around the gateway",
		Long: `Prints, for each site, which paths reach which upstream and who may get in.
Then it lists what looks guarded and is not, each with the lines that fix it.

It reads only the config, needs no running server and changes nothing. It exits
with 0 only if there is no finding.`,
		Example: `  caddy authgate check
  caddy authgate check --config /etc/caddy/Caddyfile --json`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			loaded, err := caddy.Read(config, adapter)
			if err == nil {
				err = errors.Join(loaded.Faults...)
			}
			if err != nil {
				return printable(err)
			}
			report := check.Run(loaded.Sites)
			if err := printResult(cmd, report); err != nil || len(report.Findings) == 0 {
				return err
			}
			cmd.SilenceErrors = true // the report has said it
			return errors.New("there are findings")
		},
	}
	addConfigFlags(cmd, &config, &adapter)
	return cmd
}
