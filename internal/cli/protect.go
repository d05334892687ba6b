package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/protect"
)

func protectCommand(caddy Caddy) *cobra.Command {
	var (
		f         protect.Flags
		printOnly bool
	)
	cmd := &cobra.Command{
		Use:   "protect --to <upstream>",
		Short: "Protects a service without a config file",
		Long: `Runs a gateway before a service. Callers need a JWT of --issuer for --audience,
a key with --key-hash, or what the Moose project in --moose asks for. With none
of these, it makes a key and prints it once. Except with --moose, a credential
may come as Bearer, Token, ApiKey, Splunk or Basic.

It serves plain HTTP, opens no admin port and saves no config, so it runs beside
another Caddy. With --print it writes the same gateway as a Caddyfile instead.

It trades memory for speed with GOGC=400, within nine tenths of the memory of its
container or machine. Set GOGC or GOMEMLIMIT to choose otherwise.`,
		Example: `  caddy authgate protect --to localhost:4000
  caddy authgate protect --to localhost:4000 --issuer https://login.example.com/ --audience analytics
  caddy authgate protect --to localhost:4000 --issuer https://login.example.com/ --resource https://api.example.com/mcp
  caddy authgate protect --to localhost:4000 --moose ./my-project
  caddy authgate protect --to localhost:4000 --print > Caddyfile`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			plan, err := protect.New(f)
			if err != nil {
				return err
			}
			// Caddy's own errors would point into a file that the user has never seen.
			if err := caddy.CheckGateway(&plan.Settings); err != nil {
				return err
			}
			if printOnly {
				return printPlan(caddy, cmd, plan.Printed())
			}
			return runPlan(caddy, cmd, plan)
		},
	}
	values := func(to *[]string, name, usage string) { cmd.Flags().StringArrayVar(to, name, nil, usage) }
	values(&f.To, "to", "the `upstream`: host:port, a URL without a path, or unix/<path>")
	values(&f.Listen, "listen", "the gateway's own `address` (default "+protect.DefaultListen+")")
	values(&f.Issuer, "issuer", "accept JWTs of the OIDC issuer at this `URL`")
	values(&f.Audience, "audience", "a `value` that the JWTs' aud must have; repeat it to accept several")
	values(&f.Resource, "resource", "the `URL` that MCP clients call: tell them of --issuer, and take it as the default --audience")
	values(&f.Scope, "scope", "a `scope` that clients of --resource are told to ask for, and must have; repeatable")
	values(&f.KeyHash, "key-hash", "accept the API key with this `hash`; repeatable")
	values(&f.Moose, "moose", "take the settings of the Moose project in this `folder`")
	values(&f.Token, "token", "Moose's plain admin `key`, which outranks the environment and the files")
	cmd.Flags().BoolVar(&f.Challenge, "challenge", false, "make browsers ask for the credential, as a Basic password")
	cmd.Flags().BoolVar(&printOnly, "print", false, "write the Caddyfile to standard output, and run nothing")
	return cmd
}

func printPlan(caddy Caddy, cmd *cobra.Command, printed protect.Printed) error {
	if err := caddy.CheckCaddyfile(printed.Caddyfile); err != nil {
		return err
	}
	if err := printResult(cmd, printed); err != nil || wantsJSON(cmd) {
		return err
	}
	_, err := io.WriteString(cmd.ErrOrStderr(), printed.Aside())
	return err
}

func runPlan(caddy Caddy, cmd *cobra.Command, plan *protect.Plan) error {
	if err := plan.CheckPort(); err != nil {
		return err
	}
	giveCollectorRoom(caddy.Log())
	caddy.TrapSignals()
	if err := caddy.Start(plan.CaddyfileToRun()); err != nil {
		return fmt.Errorf("cannot start the gateway: %w", err)
	}
	if err := printResult(cmd, plan.Running()); err != nil {
		return errors.Join(err, caddy.Stop())
	}
	select {}
}
