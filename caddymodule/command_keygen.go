package caddymodule

import (
	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/keygen"
)

func keygenCommand() *cobra.Command {
	var (
		name, file string
		fromStdin  bool
	)
	cmd := &cobra.Command{
		Use:   "keygen",
		Short: "Makes an API key and its hash",
		Long: `Makes an API key and shows it once, with its hash and the line to paste into
the authgate block. The caller gets the key; the gateway needs only the hash.

With --file, the hash goes into an api_keys_file instead, which a running
gateway applies without a reload.`,
		Example: `  caddy authgate keygen --name pipeline
  caddy authgate keygen --name partner --file keys.toml
  caddy authgate keygen --name legacy --stdin < key.txt`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var (
				key keygen.APIKey
				err error
			)
			if fromStdin {
				key, err = keygen.ReadAPIKey(name, cmd.InOrStdin())
			} else {
				key, err = keygen.NewAPIKey(name)
			}
			if err == nil && cmd.Flags().Changed("file") {
				err = key.AddTo(file)
			}
			if err != nil {
				return err
			}
			return printResult(cmd, key)
		},
	}
	cmd.Flags().StringVar(&name, "name", "client", "the caller's name, as routes and the upstream know it")
	cmd.Flags().StringVar(&file, "file", "", "add the key to this keys file, creating it if need be")
	cmd.Flags().BoolVar(&fromStdin, "stdin", false, "hash an existing key, read from standard input")
	return cmd
}
