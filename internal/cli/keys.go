package cli

import (
	"context"
	"errors"
	"fmt"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/cli/adminclient"
	"github.com/authgate/authgate/internal/cli/keys"
)

func keysCommand(caddy Caddy) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "Adds, rotates, removes and lists API keys",
		Long: `add, rotate and remove change an api_keys_file, which a running gateway
applies without a reload. They replace it atomically, keep its comments and its
mode, and can run in parallel. list asks the running server.`,
		Example: `  caddy authgate keys add acme --file keys.toml --role reader
  caddy authgate keys list --unused-for 90d`,
	}
	asGroup(cmd)
	cmd.AddCommand(keysAddCommand(), keysRotateCommand(), keysRemoveCommand(), keysListCommand(caddy))
	return cmd
}

func keysAddCommand() *cobra.Command {
	var f keys.Flags
	cmd := &cobra.Command{
		Use:   "add <name> --file <path>",
		Short: "Makes an API key and adds it to a keys file",
		Long: `Makes an API key, adds its hash to a keys file, and shows the key once. It
creates the file if need be. Routes and the upstream know the caller by the name,
which no source in the Caddyfile may have.`,
		Example: `  caddy authgate keys add pipeline --file keys.toml
  caddy authgate keys add acme --file keys.toml --prefix acme --role reader \
      --claim tenant=acme --rate-limit 600/m --expires 90d --note 'ops@acme.example'`,
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.Roles, "role", nil, "a `role` of the caller; repeatable")
	flags.StringArrayVar(&f.Scopes, "scope", nil, "a `scope` of the caller; repeatable")
	flags.StringArrayVar(&f.Claims, "claim", nil, "a claim, as `name=value`; repeatable, and a repeated name makes a list")
	flags.StringArrayVar(&f.FromIP, "from-ip", nil, "an address or CIDR `range` from which the key works; repeatable (default all)")
	flags.StringArrayVar(&f.RateLimits, "rate-limit", nil, "a `rate` over all routes, such as 600/m; repeatable")
	flags.StringVar(&f.Expires, "expires", "", "`when` the key ends: a date, a time with its zone, or a duration such as 90d (default never)")
	flags.StringVar(&f.Note, "note", "", "a `text` for people, which keys list shows")
	flags.StringVar(&f.Prefix, "prefix", "", "a `word` that begins the key, for people and secret scanners")
	return keysFileCommand(cmd, &f, []string{"expires", "note", "prefix"}, func(ctx context.Context, name string) (result, error) {
		return keys.Add(ctx, name, &f, time.Now())
	})
}

func keysRotateCommand() *cobra.Command {
	var f keys.Flags
	cmd := &cobra.Command{
		Use:   "rotate <name> --file <path>",
		Short: "Gives a name of a keys file a new key, and lets the old one run out",
		Long: `Makes a new key with the rights of the old one, and shows it once. The old key
works for the time of --grace, and then gets key_expired.

For a key that has leaked, use --grace 0: that ends it now, and also those of
earlier rotations. An expired key needs --expires.`,
		Example: `  caddy authgate keys rotate acme --file keys.toml
  caddy authgate keys rotate acme --file keys.toml --grace 7d --expires 90d
  caddy authgate keys rotate acme --file keys.toml --grace 0`,
	}
	cmd.Flags().StringVar(&f.Grace, "grace", "24h", "the `duration` for which the old key still works")
	cmd.Flags().StringVar(&f.Expires, "expires", "", "`when` the new key ends: a date, a time with its zone, or a duration such as 90d (default as the old one)")
	cmd.Flags().StringVar(&f.Prefix, "prefix", "", "a `word` that begins the new key and later ones (default as the old one)")
	return keysFileCommand(cmd, &f, []string{"grace", "expires", "prefix"}, func(ctx context.Context, name string) (result, error) {
		return keys.Rotate(ctx, name, &f, time.Now)
	})
}

func keysRemoveCommand() *cobra.Command {
	var f keys.Flags
	cmd := &cobra.Command{
		Use:   "remove <name> --file <path>",
		Short: "Removes a key from a keys file",
		Long: `Removes a name from a keys file with all its hashes, retired ones too. The
comments above and below its table stay.`,
		Example: `  caddy authgate keys remove acme --file keys.toml`,
	}
	return keysFileCommand(cmd, &f, nil, func(ctx context.Context, name string) (result, error) {
		return keys.Remove(ctx, name, f.File)
	})
}

// keysFileCommand completes a command that changes one name of a keys file.
func keysFileCommand(cmd *cobra.Command, f *keys.Flags, textFlags []string, run func(ctx context.Context, name string) (result, error)) *cobra.Command {
	cmd.Flags().StringVar(&f.File, "file", "", "the `path` of the keys file, as api_keys_file has it")
	cmd.Args = exactly(1, "name one key, as in `caddy authgate keys "+cmd.Name()+" acme --file keys.toml`")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if f.File == "" {
			return errors.New("name the keys file with --file <path>")
		}
		if err := noEmptyFlags(cmd, textFlags...); err != nil {
			return err
		}
		// Dying of the signal would leave the lock behind.
		ctx, release := untilSignal(cmd)
		defer release()
		done, err := run(ctx, args[0])
		if err != nil {
			return printable(err)
		}
		// Or a closed pipe would end the process without a word.
		signal.Ignore(syscall.SIGPIPE)
		if err := printResult(cmd, done); err != nil {
			return fmt.Errorf("the file was changed, but the result cannot be shown: %w; if a key was made, it is lost, so run `caddy authgate keys rotate` for another", err)
		}
		return nil
	}
	return cmd
}

func keysListCommand(caddy Caddy) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Lists the API keys of a running server, with their last use",
		Long: `Lists each hash that a running server knows, from its keys file, its config
and Moose, with its last use to the minute. With --json, each line is one object.

Without a store, a restart forgets the last use.`,
		Example: `  caddy authgate keys list
  caddy authgate keys list --unused-for 90d --json`,
		Args: noArguments,
	}
	unusedFor := cmd.Flags().String("unused-for", "", "only keys without a use in this last `duration`, such as 90d")
	return adminCommand(caddy, cmd, usualPatience, func(client *adminclient.Client) error {
		if err := noEmptyFlags(cmd, "unused-for"); err != nil {
			return err
		}
		listing := adminclient.KeyListing{JSON: wantsJSON(cmd)}
		if *unusedFor != "" {
			listing.UnusedFor = new(config.Duration)
			if err := listing.UnusedFor.UnmarshalText([]byte(*unusedFor)); err != nil {
				return fmt.Errorf("--unused-for: %w", err)
			}
		}
		return client.ListKeys(cmd.Context(), listing, cmd.OutOrStdout(), cmd.ErrOrStderr())
	})
}
