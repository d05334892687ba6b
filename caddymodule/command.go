package caddymodule

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/terminal"
)

func init() {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:  "authgate",
		Short: "Commands of the authgate authentication gateway",
		CobraFunc: func(cmd *cobra.Command) {
			cmd.Example = "  caddy authgate demo\n  caddy authgate keygen --name pipeline"
			// Left to cobra, a misspelt subcommand would print help and succeed.
			cmd.Args = func(_ *cobra.Command, args []string) error {
				if len(args) > 0 {
					return fmt.Errorf("there is no such command: `%s --help` lists them", cmd.CommandPath())
				}
				return nil
			}
			cmd.RunE = func(*cobra.Command, []string) error { return cmd.Help() }
			cmd.SetFlagErrorFunc(flagError)
			cmd.PersistentFlags().Bool(jsonFlag, false, "print JSON, for scripts")
			cmd.AddCommand(protectCommand())
			cmd.AddCommand(sessionsCommand(), revokeCommand(), eraseCommand(), backupCommand(), exportCommand(), importCommand())
			cmd.AddCommand(checkCommand(), explainCommand())
			cmd.AddCommand(demoCommand(), keygenCommand())
		},
	})
}

func flagError(cmd *cobra.Command, err error) error {
	problem := terminal.Printable(err.Error())
	if !strings.HasPrefix(problem, "unknown flag") && !strings.HasPrefix(problem, "flag needs") {
		problem = "a flag is wrong" // the other errors repeat a value, which may be a token
	}
	return fmt.Errorf("%s: `%s --help` lists the flags", problem, cmd.CommandPath())
}

const jsonFlag = "json"

// A result is what a command prints: its text for people, its fields as JSON
// for scripts.
type result interface{ Text() string }

func printResult(cmd *cobra.Command, r result) error {
	asJSON, err := cmd.Flags().GetBool(jsonFlag)
	if err != nil {
		return err
	}
	if !asJSON {
		_, err := io.WriteString(cmd.OutOrStdout(), r.Text())
		return err
	}
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}

func addConfigFlags(cmd *cobra.Command, config, adapter *string) {
	cmd.Flags().StringVarP(config, "config", "c", "", "the config `file` (default ./Caddyfile)")
	cmd.Flags().StringVarP(adapter, "adapter", "a", "", "the `name` of its adapter, where the file's name does not tell")
}

// noArguments is cobra.NoArgs without repeating the argument, which may be a key.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("this command takes no arguments: `%s --help` lists its flags", cmd.CommandPath())
	}
	return nil
}
