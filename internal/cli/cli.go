// Package cli owns the commands under "caddy authgate": their flags, their help
// and their output. Each has a file here, and the larger ones do their work in
// the package of their name. Those stay free of cobra, since authz imports some
// of them and must not link it.
package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/terminal"
)

// Mount makes cmd the parent of all commands.
func Mount(cmd *cobra.Command, caddy Caddy) {
	cmd.Example = "  caddy authgate demo\n  caddy authgate keygen --name pipeline"
	asGroup(cmd)
	cmd.SetFlagErrorFunc(flagError)
	cmd.PersistentFlags().Bool(jsonFlag, false, "print JSON, for scripts")
	cmd.AddCommand(demoCommand(caddy), protectCommand(caddy), keygenCommand(), keysCommand(caddy))
	cmd.AddCommand(checkCommand(caddy), explainCommand(caddy))
	cmd.AddCommand(sessionsCommand(caddy), revokeCommand(caddy), eraseCommand(caddy))
	cmd.AddCommand(backupCommand(caddy), exportCommand(caddy), importCommand(caddy))
}

// asGroup completes a command that only holds others.
func asGroup(cmd *cobra.Command) {
	// Left to cobra, a misspelt subcommand would print help and succeed.
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("there is no such command: `%s --help` lists them", cmd.CommandPath())
		}
		return nil
	}
	cmd.RunE = func(*cobra.Command, []string) error { return cmd.Help() }
}

func flagError(cmd *cobra.Command, err error) error {
	problem := terminal.Printable(err.Error())
	if !strings.HasPrefix(problem, "unknown flag") && !strings.HasPrefix(problem, "flag needs") {
		problem = "a flag is wrong" // the other errors repeat a value, which may be a token
	}
	return fmt.Errorf("%s: `%s --help` lists the flags", problem, cmd.CommandPath())
}

const jsonFlag = "json"

func wantsJSON(cmd *cobra.Command) bool {
	asJSON, _ := cmd.Flags().GetBool(jsonFlag) // every command inherits the flag
	return asJSON
}

// A result is what a command prints: its text for people, its fields as JSON
// for scripts.
type result interface{ Text() string }

func printResult(cmd *cobra.Command, r result) error {
	if !wantsJSON(cmd) {
		_, err := io.WriteString(cmd.OutOrStdout(), r.Text())
		return err
	}
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}

// printable is for an error that may repeat a config or a request.
func printable(err error) error { return errors.New(terminal.Printable(err.Error())) }

// untilSignal lets a command clean up when it is told to stop.
func untilSignal(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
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

// exactly is cobra.ExactArgs with advice in place of a count.
func exactly(count int, advice string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != count {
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
