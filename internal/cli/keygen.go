package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/keygen"
)

type keygenFlags struct {
	name, file, app, signing, algorithm string
	fromStdin                           bool
}

func keygenCommand() *cobra.Command {
	var f keygenFlags
	cmd := &cobra.Command{
		Use:   "keygen",
		Short: "Makes an API key, an app's credentials or a signing key",
		Long: `Makes an API key and shows it once, with its hash and the line to paste into
the authgate block. The caller gets the key; the gateway needs only the hash.

With --file, the hash goes into an api_keys_file instead, which a running
gateway applies without a reload. "keys add" does that too, and also takes
roles, claims, limits and an expiry.

With --app, it makes the public token and the secret of an app instead, and
with --signing a private key for the gateway's own tokens.`,
		Example: `  caddy authgate keygen --name pipeline
  caddy authgate keygen --name partner --file keys.toml
  caddy authgate keygen --name legacy --stdin < key.txt
  caddy authgate keygen --app web
  caddy authgate keygen --signing signing.key`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			made, err := f.generate(cmd)
			if err != nil {
				return err
			}
			return printResult(cmd, made)
		},
	}
	cmd.Flags().StringVar(&f.name, "name", "client", "the caller's name, as routes and the upstream know it")
	cmd.Flags().StringVar(&f.file, "file", "", "add the key to this keys file, creating it if need be")
	cmd.Flags().BoolVar(&f.fromStdin, "stdin", false, "hash an existing key, read from standard input")
	cmd.Flags().StringVar(&f.app, "app", "", "make a public token and a secret for the app of this name")
	cmd.Flags().StringVar(&f.signing, "signing", "", "save a signing key in this new file")
	cmd.Flags().StringVar(&f.algorithm, "algorithm", "ES256", "of the signing key: ES256, RS256 or EdDSA")
	return cmd
}

func (f *keygenFlags) generate(cmd *cobra.Command) (result, error) {
	given := cmd.Flags().Changed
	if err := checkKeygenFlags(given); err != nil {
		return nil, err
	}
	var (
		key keygen.APIKey
		err error
	)
	switch {
	case given("app"):
		return keygen.NewApp(f.app)
	case given("signing"):
		return keygen.NewSigningKey(f.signing, f.algorithm)
	case f.fromStdin:
		key, err = keygen.ReadAPIKey(f.name, cmd.InOrStdin())
	default:
		key, err = keygen.NewAPIKey(f.name)
	}
	if err == nil && given("file") {
		err = key.AddTo(f.file)
	}
	return key, err
}

// checkKeygenFlags refuses a flag that would do nothing.
func checkKeygenFlags(given func(flag string) bool) error {
	if given("algorithm") && !given("signing") {
		return errors.New("--algorithm is for a signing key: add --signing <path>, or leave it out")
	}
	for _, kind := range []string{"app", "signing"} {
		for _, other := range []string{"signing", "name", "file", "stdin"} {
			if kind != other && given(kind) && given(other) {
				return fmt.Errorf("--%s and --%s are for different kinds of key: leave one out", kind, other)
			}
		}
	}
	return nil
}
